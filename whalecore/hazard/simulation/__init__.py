"""From a known truth to a simulated :class:`Survey`. ``scenario`` is the way in."""
