"""From field files to a :class:`Survey`. ``reading`` drives the other modules, and ``formats`` declares the columns."""
