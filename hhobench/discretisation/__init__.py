"""Problems, bases, local operators, condensation, assembly and errors."""
