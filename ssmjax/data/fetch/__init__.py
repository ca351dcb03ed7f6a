"""Downloads that end as panels: the euro area from Eurostat, and FRED-MD."""
