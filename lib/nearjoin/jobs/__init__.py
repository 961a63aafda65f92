"""The jobs. Each calls its stages in order, on whichever engine read its inputs.

A stage that only an option asks for is imported where it is called, so other runs start sooner.
"""
