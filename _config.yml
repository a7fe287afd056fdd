title: Rare Events in Queues
author: The rarequeue authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, lib, tests, tools, "**.ipynb_checkpoints"]

execute:
  # tools/execute.py fills this cache, and notices changes in the library.
  execute_notebooks: cache
  cache: _build/executed
  timeout: 600
  stderr_output: error

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

html:
  home_page_in_navbar: true

launch_buttons:
  binderhub_url: ""
  colab_url: ""

latex:
  use_jupyterbook_latex: false
  latex_engine: xelatex
  latex_documents:
    targetname: rare-events-in-queues.tex

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx-mathjax-offline
    - sphinx_exercise
  local_extensions:
    print_edition: tools
    site_edition: tools
  config:
    nb_execution_raise_on_error: true
    nb_render_markdown_format: myst
    nb_merge_streams: true
    # Take an explorer's own HTML, and load no widget runtime from the network.
    nb_ipywidgets_js: {}
    nb_mime_priority_overrides:
      - [html, application/vnd.jupyter.widget-view+json, null]
    nb_code_prompt_show: "Show the code"
    nb_code_prompt_hide: "Hide the code"
    myst_heading_anchors: 3
    latex_elements:
      extraclassoptions: openany
      preamble: |
        \AtBeginDocument{\addto\captionsenglish{\renewcommand{\contentsname}{Contents}}\renewcommand{\contentsname}{Contents}}
        \setlength{\tymin}{72pt}
      # The opening page has no heading in print, and would carry "Contents" at its foot.
      tableofcontents: \sphinxtableofcontents\markboth{}{}
      printindex: \renewcommand{\indexname}{Index of the library}\printindex
    latex_domain_indices: false
    autodoc_typehints: none
    autodoc_member_order: bysource
    html_context:
      default_mode: auto
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      navbar_persistent: []
