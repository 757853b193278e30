format: jb-book
root: index
parts:
  - caption: Northeast Atlantic minke whales
    numbered: true
    chapters:
      - file: chapters/northeast-atlantic/abundance
      - file: chapters/northeast-atlantic/hazard
      - file: chapters/northeast-atlantic/survey
      - file: chapters/northeast-atlantic/likelihood
      - file: chapters/northeast-atlantic/clustering
      - file: chapters/northeast-atlantic/bias
      - file: chapters/northeast-atlantic/uncertainty
  - caption: Additional variance
    numbered: true
    chapters:
      - file: chapters/additional-variance/overview
      - file: chapters/additional-variance/shares
      - file: chapters/additional-variance/brydes
      - file: chapters/additional-variance/antarctic
      - file: chapters/additional-variance/sea-ice
  - caption: West Greenland minke whales
    numbered: true
    chapters:
      - file: chapters/west-greenland/population
      - file: chapters/west-greenland/likelihood
      - file: chapters/west-greenland/bounds
      - file: chapters/west-greenland/spread
  - caption: Past the papers
    numbered: true
    chapters:
      - file: chapters/beyond/coverage-northeast
      - file: chapters/beyond/coverage-variance
      - file: chapters/beyond/coverage-greenland
      - file: chapters/beyond/greenland-questions
      - file: chapters/beyond/greenland-surveys
      - file: chapters/beyond/later-surveys
      - file: chapters/beyond/catch-limit
  - caption: Appendix of checks
    chapters:
      - file: chapters/checks/northeast-atlantic
      - file: chapters/checks/additional-variance
      - file: chapters/checks/west-greenland
      - file: chapters/checks/beyond
  - caption: Results and sources
    chapters:
      - file: chapters/reference/papers
        sections:
          - file: chapters/reference/tables/skaug
          - file: chapters/reference/tables/annexh
          - file: chapters/reference/tables/antarctic
          - file: chapters/reference/tables/greenland
      - file: chapters/reference/ledger
      - file: chapters/reference/errata
      - file: chapters/reference/data
      - file: chapters/reference/glossary
      - file: chapters/reference/cite
      - file: chapters/reference/bibliography
  - caption: Manual
    chapters:
      - file: chapters/reference/whole-chain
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
        options: {titlesonly: false, maxdepth: 2}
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
          - file: chapters/reference/api/rmp
      - file: chapters/reference/source
      - file: chapters/reference/architecture
      - file: chapters/reference/writing
      - file: chapters/reference/performance
      - file: chapters/reference/status
