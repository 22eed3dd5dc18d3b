"""Linear regression, its regressors, and inference about estimates."""
