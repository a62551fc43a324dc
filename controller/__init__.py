"""The controller: site file, model, policies, control cycle, daemon and commands."""
