"""The optimal control problem of one twin: its dynamics, its arcs and their transcription."""
