"""The daily job: tables that come run after run, and a store that keeps what they taught."""
