"""The live comparison of a stream's members, and the alert that one has overtaken the champion."""
