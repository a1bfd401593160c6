"""OpenFOAM's dictionaries, as data. No code in them is ever run.

The libraries that read them whole are under the GPL, and the others know no macros or includes.
"""
