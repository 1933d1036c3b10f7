"""The commands as functions, one to a file. Bad input raises `InputError`; nothing prints or exits.

Nothing is imported here, so that a command loads no other command's code.
"""
