"""Running an emulation: real fusion and agent processes, with the emulator as their radios."""
