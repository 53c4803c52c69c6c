# A patient's plain slice as Schneider's elemental tissues, with iodine that owes nothing to the HU.
defaults: [patient, _self_]
name: schneider
rule: schneider
