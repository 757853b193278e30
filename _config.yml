title: Counting whales
author: the whalecore contributors
copyright: "2026, text under CC BY 4.0 and code under the MIT licence"
only_build_toc_files: true
exclude_patterns: [_build, ".*", whalecore, whalebook, tests, benchmarks, scripts, dist]

# The whalebook extension executes the chapters itself. Its cache notices a change to a module, a data file or an
# option, which Jupyter Book's own does not.
execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

latex:
  use_jupyterbook_latex: false

bibtex_bibfiles: [references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx_codeautolink
    - sphinx-mathjax-offline
    - whalebook.site
  config:
    language: en
    html_context: {default_mode: auto}
    html_use_index: false
    html_domain_indices: false
    numfig_format: {figure: "Figure %s", table: "Table %s"}
    nb_code_prompt_show: Show the code that formats this
    nb_code_prompt_hide: Hide that code
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_member_order: bysource
    autodoc_typehints: none
    add_module_names: false
    toc_object_entries_show_parents: hide
    # Names that share a description, as in "low, high : float", stay together on one line.
    napoleon_use_param: false
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_preprocess_types: true
