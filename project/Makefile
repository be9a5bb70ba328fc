# Builds paper.pdf from the data. It needs netgame and pdflatex, with the booktabs package.
NETGAME ?= netgame
.DELETE_ON_ERROR:

paper.pdf: paper.tex runs/report/run.json
	pdflatex -interaction=batchmode -halt-on-error paper.tex
	pdflatex -interaction=batchmode -halt-on-error paper.tex

runs/fits/run.json: fits.yaml base.yaml $(wildcard data/*)
	$(NETGAME) estimate fits.yaml --out $(@D)

runs/scenarios/run.json: scenarios.yaml runs/fits/run.json
	$(NETGAME) equilibrium scenarios.yaml --out $(@D)

runs/report/run.json: tables.yaml runs/fits/run.json runs/scenarios/run.json
	$(NETGAME) report tables.yaml runs/fits runs/scenarios --out $(@D)
