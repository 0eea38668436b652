title: Data assimilation, visualized
author: The daviz authors
copyright: "2026"
only_build_toc_files: true

# Set the address to get repository and Binder buttons on every page: see docs/publishing.md.
repository:
  url: ""
  branch: main

launch_buttons:
  binderhub_url: https://mybinder.org

execute:
  execute_notebooks: cache
  timeout: 1800

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

html:
  home_page_in_navbar: true

latex:
  latex_engine: xelatex
  use_jupyterbook_latex: false
  latex_documents:
    targetname: daviz.tex

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinxcontrib.bibtex
    - daviz.publish.extension
    - daviz.publish.api
    - daviz.publish.downloads
    - daviz.publish.latex
  config:
    # only_build_toc_files alone still picks up the pages inside .venv.
    include_patterns: ["book/**"]
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    # The API reference. Docstrings give types in words, so signatures go without and stay short.
    autodoc_typehints: none
    autodoc_member_order: bysource
    add_module_names: false
    napoleon_google_docstring: false
    # As a list like that of the parameters, in which one line may describe several attributes.
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_rtype: false
    toc_object_entries_show_parents: hide
    # `name` in a docstring is a link if daviz has such a name. Other libraries' names stay text,
    # since their inventories would have to be fetched.
    default_role: "py:obj"
    nitpick_ignore_regex:
      - ["py:(obj|class|exc)", "(?!daviz[.]).*"]
    html_context:
      default_mode: auto
    html_theme_options:
      # Without this the menu button is dead on a phone, and there are two search boxes.
      navbar_persistent: []
      show_toc_level: 1
      use_fullscreen_button: false
