"""Running a method over a schedule's rows, with no messages, ids, undo or monitors."""
