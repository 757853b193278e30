format: jb-book
root: index
defaults:
  numbered: true
parts:
  - caption: Northeast Atlantic minke whales
    chapters:
      - file: chapters/northeast-atlantic/abundance
      - file: chapters/northeast-atlantic/hazard
      - file: chapters/northeast-atlantic/survey
      - file: chapters/northeast-atlantic/likelihood
      - file: chapters/northeast-atlantic/clustering
      - file: chapters/northeast-atlantic/bias
      - file: chapters/northeast-atlantic/uncertainty
  - caption: Additional variance
    chapters:
      - file: chapters/additional-variance/overview
      - file: chapters/additional-variance/shares
      - file: chapters/additional-variance/brydes
      - file: chapters/additional-variance/antarctic
      - file: chapters/additional-variance/sea-ice
  - caption: West Greenland minke whales
    chapters:
      - file: chapters/west-greenland/population
      - file: chapters/west-greenland/likelihood
      - file: chapters/west-greenland/bounds
      - file: chapters/west-greenland/spread
  - caption: Past the papers
    chapters:
      - file: chapters/beyond/coverage-northeast
      - file: chapters/beyond/coverage-variance
      - file: chapters/beyond/coverage-greenland
      - file: chapters/beyond/greenland-questions
      - file: chapters/beyond/greenland-surveys
      - file: chapters/beyond/later-surveys
  - caption: Reference
    chapters:
      - file: chapters/reference/papers
      - file: chapters/reference/ledger
      - file: chapters/reference/errata
      - file: chapters/reference/data
      - file: chapters/reference/own-data
      - file: chapters/reference/own-survey
      - file: chapters/reference/survey-files
      - file: chapters/reference/one-platform
      - file: chapters/reference/own-estimates
      - file: chapters/reference/own-catches
      - file: chapters/reference/formulas
      - file: chapters/reference/files
      - file: chapters/reference/commands
      - file: chapters/reference/api
        options: {titlesonly: false, maxdepth: 2, numbered: false}
        sections:
          - file: chapters/reference/api/hazard-surveys
          - file: chapters/reference/api/hazard-fitting
          - file: chapters/reference/api/hazard-models
          - file: chapters/reference/api/hazard-abundance
          - file: chapters/reference/api/hazard-simulation
          - file: chapters/reference/api/variance-blocks
          - file: chapters/reference/api/variance-shares
          - file: chapters/reference/api/sexratio-fitting
          - file: chapters/reference/api/sexratio-bounds
      - file: chapters/reference/source
      - file: chapters/reference/architecture
      - file: chapters/reference/writing
      - file: chapters/reference/performance
      - file: chapters/reference/status
      - file: chapters/reference/glossary
      - file: chapters/reference/cite
      - file: chapters/reference/bibliography
