"""How to search. A method proposes points and is told their values; it calls no objective."""
