"""What every command starts from and ends with: its config, its parent run, its data, and the stored run."""
