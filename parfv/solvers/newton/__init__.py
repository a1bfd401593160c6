"""The coupled solver: steps in pseudo time, which begin as Picard's and become Newton's."""
