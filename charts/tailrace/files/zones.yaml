# Generated from the types in api/ by `make crds`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: zones.tailrace.dev
spec:
  group: tailrace.dev
  names:
    categories:
    - tailrace
    kind: Zone
    plural: zones
    shortNames:
    - zn
    singular: zone
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.tier
      name: Tier
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.datasetCount
      name: Datasets
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A Zone is one tier of the lake. It holds the datasets `ZONE/name` of its namespace and sets their rules.
        properties:
          spec:
            description: A Zone is one tier of the lake. It holds the datasets `ZONE/name` of its namespace and sets their rules.
            properties:
              retention:
                description: |-
                  How long a Landing or Explorative zone keeps records. The default is `1d` for Landing and `7d` for
                  Explorative.
                maxLength: 40
                nullable: true
                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                type: string
              tier:
                description: |-
                  `Landing` keeps records briefly and feeds Raw only. `Raw` keeps them for ever. `Harmonized`, `Distilled` and
                  `Delivery` are typed, and data never flows from one to an earlier tier. `Explorative` reads anything, feeds
                  no other tier and expires. The tier cannot be changed.
                enum:
                - Landing
                - Raw
                - Harmonized
                - Distilled
                - Delivery
                - Explorative
                type: string
                x-kubernetes-validations:
                - message: the tier cannot be changed
                  rule: self == oldSelf
            required:
            - tier
            type: object
            x-kubernetes-validations:
            - message: retention applies only to the tiers Landing and Explorative; the others keep their data
              rule: '!has(self.retention) || self.tier in [''Landing'', ''Explorative'']'
          status:
            description: The zone's catalog.
            nullable: true
            properties:
              conditions:
                description: '`Ready` says whether the topics of its datasets have the zone''s retention.'
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              datasetCount:
                default: 0
                description: The number of its datasets.
                format: int32
                type: integer
              datasets:
                description: Its datasets. One stays here after its writer is deleted, for as long as its topic exists.
                items:
                  description: One dataset of a zone.
                  properties:
                    format:
                      default: json
                      description: '`json`, unless `publishRaw` fills it with records of another format.'
                      enum:
                      - json
                      - csv
                      - text
                      type: string
                    key:
                      description: The columns by which a row replaces an earlier one. An append-only dataset has none.
                      items:
                        type: string
                      type: array
                    name:
                      description: Its name within the zone.
                      type: string
                    readers:
                      description: The pipelines that read it.
                      items:
                        type: string
                      type: array
                    schema:
                      description: Its columns. An untyped dataset has none.
                      nullable: true
                      type: string
                    topic:
                      description: The Kafka topic that holds it, one message per row.
                      type: string
                    writer:
                      description: The pipeline that writes it.
                      nullable: true
                      type: string
                  required:
                  - name
                  - topic
                  type: object
                type: array
              observedGeneration:
                description: The generation of the spec that this status is about.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: Zone
        type: object
        x-kubernetes-validations:
        - message: the name must start with a letter and have at most 63 lower-case letters, digits and hyphens
          rule: self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$') && self.metadata.name.size() <= 63
    served: true
    storage: true
    subresources:
      status: {}
