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
              commitInterval:
                default: 10s
                description: |-
                  The least time between two versions of a table that a stream fills. A run makes a version at once. A Landing
                  zone has no tables.
                maxLength: 40
                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                type: string
              datasets:
                description: Contracts and protected columns of its datasets. A dataset needs no entry.
                items:
                  description: What a zone asks of one dataset.
                  properties:
                    name:
                      description: Its name within the zone.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                      type: string
                    protected:
                      description: The columns that are encrypted in its topic and table. If it is untyped, whole records are.
                      items:
                        type: string
                      type: array
                    schema:
                      description: |-
                        A contract, as SQL column definitions. The writer must give these columns with these types, and may add others.
                        A row with a NULL in a NOT NULL column is a dead letter.
                      maxLength: 65536
                      minLength: 1
                      nullable: true
                      type: string
                  required:
                  - name
                  type: object
                maxItems: 256
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              history:
                description: How long a table's earlier versions can be read; at least `1h`. The default is `30d`. Rows do not expire with them.
                maxLength: 40
                nullable: true
                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                type: string
              pod:
                description: Settings for the archiver's pod.
                nullable: true
                properties:
                  env:
                    description: Environment variables. A stage's variable replaces the pipeline's of the same name.
                    items:
                      description: EnvVar represents an environment variable present in a Container.
                      properties:
                        name:
                          description: Name of the environment variable. Must be a C_IDENTIFIER.
                          type: string
                        value:
                          description: 'Variable references $(VAR_NAME) are expanded using the previously defined environment variables in the container and any service environment variables. If a variable cannot be resolved, the reference in the input string will be unchanged. Double $$ are reduced to a single $, which allows for escaping the $(VAR_NAME) syntax: i.e. "$$(VAR_NAME)" will produce the string literal "$(VAR_NAME)". Escaped references will never be expanded, regardless of whether the variable exists or not. Defaults to "".'
                          type: string
                        valueFrom:
                          description: Source for the environment variable's value. Cannot be used if value is not empty.
                          properties:
                            configMapKeyRef:
                              description: Selects a key of a ConfigMap.
                              properties:
                                key:
                                  description: The key to select.
                                  type: string
                                name:
                                  description: 'Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names'
                                  type: string
                                optional:
                                  description: Specify whether the ConfigMap or its key must be defined
                                  type: boolean
                              required:
                              - key
                              - name
                              type: object
                            fieldRef:
                              description: 'Selects a field of the pod: supports metadata.name, metadata.namespace, `metadata.labels[''<KEY>'']`, `metadata.annotations[''<KEY>'']`, spec.nodeName, spec.serviceAccountName, status.hostIP, status.podIP, status.podIPs.'
                              properties:
                                apiVersion:
                                  description: Version of the schema the FieldPath is written in terms of, defaults to "v1".
                                  type: string
                                fieldPath:
                                  description: Path of the field to select in the specified API version.
                                  type: string
                              required:
                              - fieldPath
                              type: object
                            resourceFieldRef:
                              description: 'Selects a resource of the container: only resources limits and requests (limits.cpu, limits.memory, limits.ephemeral-storage, requests.cpu, requests.memory and requests.ephemeral-storage) are currently supported.'
                              properties:
                                containerName:
                                  description: 'Container name: required for volumes, optional for env vars'
                                  type: string
                                divisor:
                                  description: Specifies the output format of the exposed resources, defaults to "1"
                                  nullable: true
                                  x-kubernetes-int-or-string: true
                                resource:
                                  description: 'Required: resource to select'
                                  type: string
                              required:
                              - resource
                              type: object
                            secretKeyRef:
                              description: Selects a key of a secret in the pod's namespace
                              properties:
                                key:
                                  description: The key of the secret to select from.  Must be a valid secret key.
                                  type: string
                                name:
                                  description: 'Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names'
                                  type: string
                                optional:
                                  description: Specify whether the Secret or its key must be defined
                                  type: boolean
                              required:
                              - key
                              - name
                              type: object
                          type: object
                      required:
                      - name
                      type: object
                    type: array
                  image:
                    description: Any Linux image to run in. An init container brings the `tailrace` binary into it.
                    minLength: 1
                    nullable: true
                    type: string
                  imagePullSecrets:
                    description: Secrets with credentials for pulling `image`.
                    items:
                      description: LocalObjectReference contains enough information to let you locate the referenced object inside the same namespace.
                      properties:
                        name:
                          description: 'Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names'
                          type: string
                      required:
                      - name
                      type: object
                    type: array
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: Labels that a node must have.
                    type: object
                  priorityClassName:
                    description: The name of a PriorityClass.
                    nullable: true
                    type: string
                  resources:
                    description: CPU and memory. They replace the defaults that the chart sets. Kubernetes reserves all of a limit that has no request.
                    nullable: true
                    properties:
                      limits:
                        additionalProperties:
                          description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors.\n\nThe serialization format is:\n\n``` <quantity>        ::= <signedNumber><suffix>\n\n\t(Note that <suffix> may be empty, from the \"\" case in <decimalSI>.)\n\n<digit>           ::= 0 | 1 | ... | 9 <digits>          ::= <digit> | <digit><digits> <number>          ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign>            ::= \"+\" | \"-\" <signedNumber>    ::= <number> | <sign><number> <suffix>          ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI>        ::= Ki | Mi | Gi | Ti | Pi | Ei\n\n\t(International System of units; See: http://physics.nist.gov/cuu/Units/binary.html)\n\n<decimalSI>       ::= m | \"\" | k | M | G | T | P | E\n\n\t(Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.)\n\n<decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ```\n\nNo matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities.\n\nWhen a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized.\n\nBefore serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that:\n\n- No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible.\n\nThe sign will be omitted unless the number is negative.\n\nExamples:\n\n- 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\"\n\nNote that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise.\n\nNon-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.)\n\nThis format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                          x-kubernetes-int-or-string: true
                        description: What the container may use at most.
                        nullable: true
                        type: object
                      requests:
                        additionalProperties:
                          description: "Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors.\n\nThe serialization format is:\n\n``` <quantity>        ::= <signedNumber><suffix>\n\n\t(Note that <suffix> may be empty, from the \"\" case in <decimalSI>.)\n\n<digit>           ::= 0 | 1 | ... | 9 <digits>          ::= <digit> | <digit><digits> <number>          ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign>            ::= \"+\" | \"-\" <signedNumber>    ::= <number> | <sign><number> <suffix>          ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI>        ::= Ki | Mi | Gi | Ti | Pi | Ei\n\n\t(International System of units; See: http://physics.nist.gov/cuu/Units/binary.html)\n\n<decimalSI>       ::= m | \"\" | k | M | G | T | P | E\n\n\t(Note that 1024 = 1Ki but 1000 = 1k; I didn't choose the capitalization.)\n\n<decimalExponent> ::= \"e\" <signedNumber> | \"E\" <signedNumber> ```\n\nNo matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities.\n\nWhen a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized.\n\nBefore serializing, Quantity will be put in \"canonical form\". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that:\n\n- No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible.\n\nThe sign will be omitted unless the number is negative.\n\nExamples:\n\n- 1.5 will be serialized as \"1500m\" - 1.5Gi will be serialized as \"1536Mi\"\n\nNote that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise.\n\nNon-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don't diff.)\n\nThis format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation."
                          x-kubernetes-int-or-string: true
                        description: 'What the scheduler reserves, such as `{cpu: 500m, memory: 256Mi}`.'
                        nullable: true
                        type: object
                    type: object
                  tolerations:
                    description: Taints of nodes that the pods tolerate.
                    items:
                      description: The pod this Toleration is attached to tolerates any taint that matches the triple <key,value,effect> using the matching operator <operator>.
                      properties:
                        effect:
                          description: Effect indicates the taint effect to match. Empty means match all taint effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                          type: string
                        key:
                          description: Key is the taint key that the toleration applies to. Empty means match all taint keys. If the key is empty, operator must be Exists; this combination means to match all values and all keys.
                          type: string
                        operator:
                          description: Operator represents a key's relationship to the value. Valid operators are Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so that a pod can tolerate all taints of a particular category.
                          type: string
                        tolerationSeconds:
                          description: TolerationSeconds represents the period of time the toleration (which must be of effect NoExecute, otherwise this field is ignored) tolerates the taint. By default, it is not set, which means tolerate the taint forever (do not evict). Zero and negative values will be treated as 0 (evict immediately) by the system.
                          format: int64
                          type: integer
                        value:
                          description: Value is the taint value the toleration matches to. If the operator is Exists, the value should be empty, otherwise just a regular string.
                          type: string
                      type: object
                    type: array
                  volumes:
                    description: Volumes, each with the path where it is mounted. A stage's volume replaces the pipeline's of the same name.
                    items:
                      description: A volume and where it is mounted.
                      properties:
                        configMap:
                          description: A ConfigMap, with a file for each key.
                          nullable: true
                          properties:
                            defaultMode:
                              description: 'defaultMode is optional: mode bits used to set permissions on created files by default. Must be an octal value between 0000 and 0777 or a decimal value between 0 and 511. YAML accepts both octal and decimal values, JSON requires decimal values for mode bits. Defaults to 0644. Directories within the path are not affected by this setting. This might be in conflict with other options that affect the file mode, like fsGroup, and the result can be other mode bits set.'
                              format: int32
                              type: integer
                            items:
                              description: items if unspecified, each key-value pair in the Data field of the referenced ConfigMap will be projected into the volume as a file whose name is the key and content is the value. If specified, the listed keys will be projected into the specified paths, and unlisted keys will not be present. If a key is specified which is not present in the ConfigMap, the volume setup will error unless it is marked optional. Paths must be relative and may not contain the '..' path or start with '..'.
                              items:
                                description: Maps a string key to a path within a volume.
                                properties:
                                  key:
                                    description: key is the key to project.
                                    type: string
                                  mode:
                                    description: 'mode is Optional: mode bits used to set permissions on this file. Must be an octal value between 0000 and 0777 or a decimal value between 0 and 511. YAML accepts both octal and decimal values, JSON requires decimal values for mode bits. If not specified, the volume defaultMode will be used. This might be in conflict with other options that affect the file mode, like fsGroup, and the result can be other mode bits set.'
                                    format: int32
                                    type: integer
                                  path:
                                    description: path is the relative path of the file to map the key to. May not be an absolute path. May not contain the path element '..'. May not start with the string '..'.
                                    type: string
                                required:
                                - key
                                - path
                                type: object
                              type: array
                            name:
                              description: 'Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names'
                              type: string
                            optional:
                              description: optional specify whether the ConfigMap or its keys must be defined
                              type: boolean
                          required:
                          - name
                          type: object
                        emptyDir:
                          description: An empty folder that lasts as long as the pod.
                          nullable: true
                          properties:
                            medium:
                              description: 'medium represents what type of storage medium should back this directory. The default is "" which means to use the node''s default medium. Must be an empty string (default) or Memory. More info: https://kubernetes.io/docs/concepts/storage/volumes#emptydir'
                              type: string
                            sizeLimit:
                              description: 'sizeLimit is the total amount of local storage required for this EmptyDir volume. The size limit is also applicable for memory medium. The maximum usage on memory medium EmptyDir would be the minimum value between the SizeLimit specified here and the sum of memory limits of all containers in a pod. The default is nil which means that the limit is undefined. More info: https://kubernetes.io/docs/concepts/storage/volumes#emptydir'
                              nullable: true
                              x-kubernetes-int-or-string: true
                          type: object
                        mountPath:
                          description: The absolute path where it appears in the container.
                          pattern: ^/
                          type: string
                        name:
                          description: The volume's name.
                          maxLength: 50
                          pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        persistentVolumeClaim:
                          description: A PersistentVolumeClaim in the pipeline's namespace.
                          nullable: true
                          properties:
                            claimName:
                              description: 'claimName is the name of a PersistentVolumeClaim in the same namespace as the pod using this volume. More info: https://kubernetes.io/docs/concepts/storage/persistent-volumes#persistentvolumeclaims'
                              type: string
                            readOnly:
                              description: readOnly Will force the ReadOnly setting in VolumeMounts. Default false.
                              type: boolean
                          required:
                          - claimName
                          type: object
                        readOnly:
                          description: Mounts it without write access.
                          type: boolean
                        secret:
                          description: A Secret, with a file for each key.
                          nullable: true
                          properties:
                            defaultMode:
                              description: 'defaultMode is Optional: mode bits used to set permissions on created files by default. Must be an octal value between 0000 and 0777 or a decimal value between 0 and 511. YAML accepts both octal and decimal values, JSON requires decimal values for mode bits. Defaults to 0644. Directories within the path are not affected by this setting. This might be in conflict with other options that affect the file mode, like fsGroup, and the result can be other mode bits set.'
                              format: int32
                              type: integer
                            items:
                              description: items If unspecified, each key-value pair in the Data field of the referenced Secret will be projected into the volume as a file whose name is the key and content is the value. If specified, the listed keys will be projected into the specified paths, and unlisted keys will not be present. If a key is specified which is not present in the Secret, the volume setup will error unless it is marked optional. Paths must be relative and may not contain the '..' path or start with '..'.
                              items:
                                description: Maps a string key to a path within a volume.
                                properties:
                                  key:
                                    description: key is the key to project.
                                    type: string
                                  mode:
                                    description: 'mode is Optional: mode bits used to set permissions on this file. Must be an octal value between 0000 and 0777 or a decimal value between 0 and 511. YAML accepts both octal and decimal values, JSON requires decimal values for mode bits. If not specified, the volume defaultMode will be used. This might be in conflict with other options that affect the file mode, like fsGroup, and the result can be other mode bits set.'
                                    format: int32
                                    type: integer
                                  path:
                                    description: path is the relative path of the file to map the key to. May not be an absolute path. May not contain the path element '..'. May not start with the string '..'.
                                    type: string
                                required:
                                - key
                                - path
                                type: object
                              type: array
                            optional:
                              description: optional field specify whether the Secret or its keys must be defined
                              type: boolean
                            secretName:
                              description: 'secretName is the name of the secret in the pod''s namespace to use. More info: https://kubernetes.io/docs/concepts/storage/volumes#secret'
                              type: string
                          type: object
                      required:
                      - mountPath
                      - name
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of persistentVolumeClaim, configMap, secret, emptyDir
                        rule: '(has(self.persistentVolumeClaim) ? 1 : 0) + (has(self.configMap) ? 1 : 0) + (has(self.secret) ? 1 : 0) + (has(self.emptyDir) ? 1 : 0) == 1'
                    maxItems: 32
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  workingDir:
                    description: The folder in which programs run, and from which relative paths start.
                    nullable: true
                    pattern: ^/
                    type: string
                type: object
              readers:
                description: The pipelines that get the zone's key. Only they can read or write protected columns.
                items:
                  type: string
                maxItems: 256
                type: array
              retention:
                description: |-
                  How long a Landing or Explorative zone keeps records. The default is `1d` for Landing and `7d` for
                  Explorative.
                maxLength: 40
                nullable: true
                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                type: string
              storage:
                description: Where the Delta tables are kept. The default is a volume of 10Gi.
                nullable: true
                properties:
                  credentialsSecret:
                    description: A Secret with `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`, and perhaps `AWS_REGION` and `AWS_ENDPOINT_URL`.
                    nullable: true
                    type: string
                  url:
                    description: '`s3://BUCKET/PATH`. The server must honour `If-None-Match` on `PUT`.'
                    maxLength: 1024
                    nullable: true
                    pattern: ^s3://[^/]+(/.*)?$
                    type: string
                  volume:
                    description: A PersistentVolumeClaim that the operator makes. It stays when the Zone is deleted.
                    nullable: true
                    properties:
                      size:
                        description: The default is `10Gi`. It can grow where its class allows that.
                        nullable: true
                        x-kubernetes-int-or-string: true
                      storageClassName:
                        description: The default is the cluster's.
                        nullable: true
                        type: string
                    type: object
                type: object
                x-kubernetes-validations:
                - message: set url or volume, not both; credentialsSecret goes with url
                  rule: 'has(self.url) ? !has(self.volume) : !has(self.credentialsSecret)'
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
              topicRetention:
                description: How long a record that is in its table also stays in the topic. The default is `7d`.
                maxLength: 40
                nullable: true
                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                type: string
            required:
            - tier
            type: object
            x-kubernetes-validations:
            - message: retention applies only to the tiers Landing and Explorative; the others keep their data
              rule: '!has(self.retention) || self.tier in [''Landing'', ''Explorative'']'
            - message: a Landing zone has only topics, so storage, history, topicRetention and pod do not apply
              rule: self.tier != 'Landing' || !(has(self.storage) || has(self.history) || has(self.topicRetention) || has(self.pod))
            - message: history must be at least 1h
              rule: '!has(self.history) || (self.history.contains(''d'') ? self.history.matches(''[1-9][0-9]*d'') : duration(self.history) >= duration(''1h''))'
            - message: the tables cannot move to another storage
              rule: '(has(self.storage) && has(self.storage.url) ? self.storage.url : '''') == (has(oldSelf.storage) && has(oldSelf.storage.url) ? oldSelf.storage.url : '''')'
          status:
            description: The zone's catalog.
            nullable: true
            properties:
              archiver:
                description: The pod that writes and serves its tables.
                nullable: true
                properties:
                  lag:
                    description: How many records are not yet in a table.
                    format: int64
                    nullable: true
                    type: integer
                  lagSeconds:
                    description: For how many seconds the oldest of those has waited.
                    format: int64
                    nullable: true
                    type: integer
                  lastFailure:
                    description: Why its pod cannot start, or last failed.
                    nullable: true
                    type: string
                  lastScaling:
                    description: When it last woke or went to sleep.
                    nullable: true
                    properties:
                      from:
                        description: The number before.
                        format: int32
                        type: integer
                      reason:
                        description: Why.
                        type: string
                      time:
                        description: When it was decided.
                        format: date-time
                        type: string
                      to:
                        description: The number after.
                        format: int32
                        type: integer
                    required:
                    - from
                    - reason
                    - time
                    - to
                    type: object
                  replicas:
                    default: 0
                    description: 1, or 0 while it sleeps.
                    format: int32
                    type: integer
                  restartCauses:
                    additionalProperties:
                      format: int32
                      type: integer
                    description: How often its pod has failed or was taken away, by cause.
                    type: object
                  wokenFor:
                    description: The last value of the annotation `tailrace.dev/wake` that it was woken for.
                    nullable: true
                    type: string
                type: object
              conditions:
                description: '`Ready` says whether its topics follow its rules, and its archiver works or sleeps.'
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
                description: Its datasets. One stays here after its writer is deleted, for as long as its topic or its table exists.
                items:
                  description: One dataset of a zone.
                  properties:
                    bytes:
                      description: The size of the files that hold those.
                      format: int64
                      nullable: true
                      type: integer
                    dropped:
                      description: The columns that its table has and its rows no longer do.
                      nullable: true
                      type: string
                    expired:
                      description: Whether rows have left it by its zone's retention.
                      type: boolean
                    format:
                      default: json
                      description: '`json`, unless `publishRaw` fills it with records of another format.'
                      enum:
                      - json
                      - csv
                      - text
                      - avro
                      - protobuf
                      - json-schema
                      - parquet
                      type: string
                    generation:
                      description: How often a replay has replaced its rows.
                      format: int32
                      type: integer
                    key:
                      description: The columns by which a row replaces an earlier one. An append-only dataset has none.
                      items:
                        type: string
                      type: array
                    lineage:
                      description: Each step on the ways from the outside sources to it, as `FROM -> TO`.
                      items:
                        type: string
                      type: array
                    name:
                      description: Its name within the zone.
                      type: string
                    protected:
                      description: The columns that are encrypted under its zone's key.
                      items:
                        type: string
                      type: array
                    readers:
                      description: The pipelines that read it.
                      items:
                        type: string
                      type: array
                    replay:
                      description: Its writer's `spec.replay.generation`.
                      format: int32
                      type: integer
                    rows:
                      description: The rows in its table.
                      format: int64
                      nullable: true
                      type: integer
                    saved:
                      description: Whether `tailrace query --into` or `tailrace promote` has written it.
                      type: boolean
                    schema:
                      description: Its columns. An untyped dataset has none.
                      nullable: true
                      type: string
                    sealedBy:
                      description: The zone under whose key its untyped records are encrypted whole.
                      nullable: true
                      type: string
                    time:
                      description: The event time that its rows carry, if all its writers have one.
                      nullable: true
                      properties:
                        columns:
                          description: The columns whose order is that of event time.
                          items:
                            type: string
                          type: array
                        origin:
                          description: Stands for the sources that its watermarks speak of.
                          type: string
                        source:
                          description: 'Where those columns hold the time that a source gave: that source''s settings.'
                          nullable: true
                          properties:
                            column:
                              description: A column or an SQL expression that gives a timestamp, a date or a number since the epoch.
                              maxLength: 4096
                              minLength: 1
                              type: string
                            delay:
                              default: 0s
                              description: |-
                                How far a row may be behind the latest time of its own partition. One further behind is late for a step whose
                                window or span for it has ended.
                              maxLength: 40
                              pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                              type: string
                            followClock:
                              default: false
                              description: Lets time run on with the clock while a partition is idle, so that windows close without further input.
                              type: boolean
                            idleAfter:
                              default: 1m
                              description: A partition that is read to its end and silent for this long no longer holds windows open.
                              maxLength: 40
                              pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                              type: string
                            maxAhead:
                              default: 1h
                              description: How far a row may be ahead of the clock. One further ahead goes to dead letters and closes no window.
                              maxLength: 40
                              pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                              type: string
                            unit:
                              description: |-
                                How a number is read: `s`, `ms`, `us` or `ns`. Without it, the numbers' size decides, and one that leaves it open
                                goes to dead letters.
                              enum:
                              - s
                              - ms
                              - us
                              - ns
                              - null
                              nullable: true
                              type: string
                          required:
                          - column
                          type: object
                        window:
                          description: The windows that its rows are results of.
                          nullable: true
                          type: string
                      required:
                      - origin
                      type: object
                    topic:
                      description: The Kafka topic that holds it, one message per row.
                      nullable: true
                      type: string
                    updated:
                      description: When its table last got a row.
                      format: date-time
                      nullable: true
                      type: string
                    version:
                      description: The latest version of its table.
                      format: int64
                      nullable: true
                      type: integer
                    writer:
                      description: The pipeline that writes it.
                      nullable: true
                      type: string
                  required:
                  - name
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
