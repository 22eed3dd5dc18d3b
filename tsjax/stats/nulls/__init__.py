"""The distributions of test statistics under their null hypotheses."""
