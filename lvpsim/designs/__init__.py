"""From a name to a design: the library, parameters and their routing, and plug-ins."""
