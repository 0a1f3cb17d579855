"""Reading files as people save them, writing files that are whole and safe to open, and printing reports."""
