"""An interior-point method for problems over many slots. Its iterates are guesses, judged like any solver's."""
