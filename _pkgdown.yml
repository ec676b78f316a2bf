template:
  bootstrap: 5

reference:
  - title: Mark censored values
    desc: Build a censored vector from numbers, flags or a laboratory's text, and look at it.
    contents:
      - censored
      - parse_censored
      - as_censored
      - censoring
      - censored-maths
      - format.limen_censored
      - geom_censored
  - title: Make a first table
    contents:
      - censored_summary
      - censored_test
      - censored_cor
  - title: Fit smooth curves
    desc: Gaussian processes for one curve, for subjects, and for the arms of a trial.
    contents:
      - censored_gp
      - kernels
      - priors
      - matches("[.]limen_gp$")
      - curve_summary
      - compare_curves
  - title: Fit mixed models and repeated measures
    contents:
      - censored_lmm
      - smooths
      - matches("[.]limen_lmm$")
  - title: Fit a population of several kinds
    desc: Responders, rebounds and true zeros.
    contents:
      - class_shares
  - title: Fit a curve that you state
    desc: Nonlinear mixed models, for rates of decay and pharmacokinetics.
    contents:
      - censored_nlmm
      - pk_oral
      - matches("[.]limen_nlmm$")
  - title: Complete a trial's plan
    contents:
      - dropout_sensitivity
      - simulate_power
  - title: Model and forecast a regular series
    contents:
      - censored_arma
      - select_arma
      - matches("[.]limen_arma$")
  - title: Follow a hidden state
    contents:
      - censored_ssm
      - state_space
      - censored_filter
      - state_density
      - matches("[.]limen_(ssm|states|state_space)$")
  - title: Work with any fit
    desc: Every family answers the same verbs, with the same arguments.
    contents:
      - matches("^fit-|[.]limen_fit$")
      - profile_contrasts
      - profile_function
      - diagnose_fit
      - ljung_box
      - prediction-units
      - plot-view
      - curve_draws
      - random-effects
      - other-packages
  - title: Impute censored values
    contents:
      - impute_censored
      - impute_kernel
      - as_mids
      - autoplot.limen_imputed
  - title: Data and tools
    contents:
      - viral_load
      - study_data
      - mvn_probability
      - limen-package
