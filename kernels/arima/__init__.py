"""ARIMA models: the filter, online learning, maximum likelihood and process theory."""
