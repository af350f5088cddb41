"""`[[reform]]`: an event study, trend differentials or repeated cross sections around one reform."""
