"""Model files. This folder has what their readers share; `models` picks the reader or the writer."""
