"""How well would each method's regions cover in a panel like yours?"""

import fastmldfm as fm

result = fm.fit(fm.datasets.us_employment(), "group")

# The fit becomes the truth. Twelve-month growth rates overlap, so their noise is persistent.
design = fm.Design.from_result(result, noise_phi=0.8)
run = fm.monte_carlo(design, 100, seed=1, center=True)

print(fm.summary(run))
fm.plot.histograms(run).savefig("histograms.png")
