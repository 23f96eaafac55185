# The front door (Pearl, Biometrika 82, 1995): something hidden causes both smoking and
# cancer, but smoking acts only through tar.
#
#   causalq eid models/front_door.yaml --do smoking --target cancer=yes
#
# The numbers are invented.
causalq: 1
name: Front door
variables:
  smoking: [no, yes]
  tar: [no, yes]
  cancer: [no, yes]
edges:
  - smoking -> tar -> cancer
  - smoking <-> cancer
q:                        # each number is for the head in its first state, here 'no'
  smoking: 0.7
  tar | smoking: [0.95, 0.2]
  cancer | tar: [0.93, 0.75]
  smoking, cancer | tar:  # rows may be labelled
    tar=no: 0.672
    tar=yes: 0.56
