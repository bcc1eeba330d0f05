"""How a typed function becomes a Nipype node that is cached and states what it needs."""

__all__: list[str] = []
