"""Out-of-sample studies: whether the fitted models make better decisions and forecasts than their peers."""
