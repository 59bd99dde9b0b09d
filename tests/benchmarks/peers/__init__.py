"""Other forecasters, to run on a case beside windcast. Each module has `forecast(inputs)`, which gives `Forecasts`.

None of them shares code with the product.
"""
