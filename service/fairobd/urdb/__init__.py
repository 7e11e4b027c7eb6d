"""Turns a tariff of the OpenEI Utility Rate Database into a site's charges and its price feed."""
