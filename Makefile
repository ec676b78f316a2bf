# Everything built goes under out/, the R library that these targets install into included.
OUT := $(CURDIR)/out
export CARGO_TARGET_DIR ?= $(OUT)/target
export R_LIBS := $(OUT)/library$(if $(R_LIBS),:$(R_LIBS))
export PATH := $(PATH):$(HOME)/.cargo/bin
ifdef LIMEN_DATA
override LIMEN_DATA := $(abspath $(LIMEN_DATA))
export LIMEN_DATA
endif
MANIFEST := --manifest-path src/rust/Cargo.toml

.PHONY: install demo test test-current lint check dist bench document vignettes site clean

install:
	tools/setup.sh run
	mkdir -p "$(OUT)/library"
	R CMD INSTALL --preclean --clean --library="$(OUT)/library" .

demo: install
	Rscript -e 'rmarkdown::render("inst/report/demo.Rmd", output_dir = "out", intermediates_dir = tempdir(), quiet = TRUE)'
	@echo "The report is $(OUT)/demo.html"

test: install
	tools/setup.sh test
	cargo test $(MANIFEST) --release --locked --workspace
	Rscript tools/test.R
	Rscript tools/readme.R "$(OUT)/README-curves.png"

test-current:
	rust=$$(tools/oldest-rust.sh) && LIMEN_RUST=$$rust tools/current-r.sh tools/test-current.sh

lint: install
	tools/setup.sh develop
	cargo fmt $(MANIFEST) --all --check
	cargo clippy $(MANIFEST) --locked --workspace --all-targets -- --deny warnings
	Rscript tools/lint.R

dist: install
	tools/setup.sh check
	Rscript tools/dist.R

check: dist
	tools/check.sh

bench: install
	tools/setup.sh bench
	Rscript inst/benchmarks/run.R

document:
	tools/setup.sh develop
	Rscript -e 'roxygen2::roxygenise()'
	Rscript tools/credits.R

vignettes: install
	tools/setup.sh test
	Rscript tools/precompute.R
	Rscript tools/readme.R man/figures/README-curves.png

site: install
	tools/setup.sh site
	Rscript tools/site.R
	@echo "The site is $(OUT)/site/index.html"

clean:
	rm -rf "$(OUT)"
