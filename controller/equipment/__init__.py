"""What all protocols share about readings and commands: units, ages, plausibility and pacing. No I/O."""
