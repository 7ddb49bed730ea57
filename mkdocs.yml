site_name: scenesegs
site_description: Object-based land-cover maps of large satellite and aerial scenes
use_directory_urls: false  # so that the pages also open straight from the disk
exclude_docs: scripts/
hooks: [docs/scripts/reference.py, docs/scripts/changelog.py]
extra_css: [site.css]
extra: {generator: false}

theme:
  name: material
  font: false  # its fonts would come from the internet
  palette: {primary: teal, accent: teal}
  icon: {logo: material/texture-box}
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - abbr
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorial:
      - Your first map: tutorial.md
      - Work in QGIS: qgis.md
      - Label in Jupyter: jupyter.md
  - How to:
      - Label well: samples.md
      - Fix a bad map: fixing.md
      - Map many scenes: many-scenes.md
      - Map Sentinel-2: sentinel-2.md
      - Map buildings only: buildings.md
      - Work with parcels: parcels.md
      - Limit the area and object size: constraints.md
      - Measure accuracy: accuracy.md
      - Classify segments: classifying.md
      - Choose and tune a method: tuning.md
      - Bring your own model: own-model.md
      - Use Python: python.md
      - Run on Slurm: clusters.md
      - Come from eCognition, OTB or GRASS: other-tools.md
  - Explanation:
      - How a map is made: how-it-works.md
      - Why tiles leave no seam: tiling.md
      - Quality: quality.md
      - Performance: performance.md
      - When things go wrong: failures.md
      - The papers' experiments: papers.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Python API: api.md
      - Inputs: inputs.md
      - Methods: methods.md
      - Criteria: criteria.md
      - Maps and objects: mapping.md
      - Rules: rules.md
      - File formats: formats.md
      - Compatibility: compatibility.md
      - Changelog: changelog.md
      - Contributing: contributing.md
