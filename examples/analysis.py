"""Which industries follow the business cycle, and how deep could 2009 have been?"""

import fastmldfm as fm

result = fm.infer(fm.fit(fm.datasets.us_employment(), "group"))
cycle = result.sel(factor="global_1")

trough = cycle.isel(time=cycle["factors"].argmin("time"))
print(f"Trough: {trough['time'].dt.strftime('%B %Y').item()}")
print(f"95% band: {trough['lower'].item():.2f} to {trough['upper'].item():.2f}")

print("\nShare of variance by sector:")
print(result["variance_share"].groupby("group").mean().to_pandas().round(2))

# The standard deviation times the loading is in the data's own units.
exposure = (cycle["loadings"] * result["scale"]).to_series()
print("\nPoints of growth for each unit of the global factor:")
print(exposure.nlargest(5).round(1).to_string())

weights = (result["loadings"] * result["scale"]).mean("series")
worst = fm.stress(result, weights)["value"].sel(extreme="min").min() + result["center"].mean()
print(f"\nLowest mean growth of the common part within any 95% region: {worst.item():.1f}%")

fm.save(result, "employment.nc")
fm.plot.loadings(result).savefig("loadings.png")
