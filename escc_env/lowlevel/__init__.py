"""All that the other packages may use of `escc_env` beside its public names.

It is for code that lives with this project, and may change between releases. docs/architecture.md
says what each module offers: whatever it imports or defines.
"""
