"""An interior-point method for problems over many slots. Its iterates are judged like any solver's."""
