site_name: netsim
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [site.css]
use_directory_urls: false
site_dir: build/site
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            inherited_members: true
            # griffe finds a base class in another package only if that package is loaded.
            preload_modules: [nodes, protocols, scenarios]
            filters: ["!^_", "!^model_config$"]
            members_order: source
            heading_level: 3
            show_root_heading: true
            show_object_full_path: true
            show_labels: false
            show_bases: false
            show_source: false
            show_attribute_values: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Questions: [guide-schedules.md, guide-messages.md, guide-loss.md, guide-debugging.md, centralized.md]
  - Your own work: [own-agent.md, own-protocol.md, own-data.md, diagnosis.md, warehouse.md, planning.md, own-models.md]
  - Studies: [studies.md, tuning.md, sensitivity.md, curves.md, reporting.md, leaderboard.md]
  - The network: [links.md, media.md, channels.md, faults.md, moving.md, uwb.md, filters.md, recordings.md]
  - Protocols: [frugal.md, baselines.md, projections.md, nlos.md, source.md, survey.md, light.md]
  - Reference:
      [scenario.md, inputs.md, results.md, events.md, api.md, glossary.md, validation.md, benchmarks.md,
       compatibility.md, architecture.md]
