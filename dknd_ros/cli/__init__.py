"""The `dknd` command and its report."""
