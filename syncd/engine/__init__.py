"""Carries out the commands: reads, plans, guards, executes and recovers."""
