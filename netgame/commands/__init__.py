"""The functions behind the commands: settings in, a run out."""
