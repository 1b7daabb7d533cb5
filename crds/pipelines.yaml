# Generated from the types in api/ by `make crds`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: pipelines.tailrace.dev
spec:
  group: tailrace.dev
  names:
    categories:
    - tailrace
    kind: Pipeline
    plural: pipelines
    shortNames:
    - pl
    singular: pipeline
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.pods
      name: Pods
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A Pipeline reads records, passes them through steps and writes the results, exactly once.
        properties:
          spec:
            description: A Pipeline reads records, passes them through steps and writes the results, exactly once.
            properties:
              allowRepeats:
                description: Lets a stage that is new, renamed or replayed write to a dataset or sink which may hold its earlier rows. Those stay.
                type: boolean
              commitInterval:
                default: 100ms
                description: |-
                  The longest that a busy stage works before it commits, from 1ms to 10s. A stage that has drained its input
                  commits at once.
                maxLength: 40
                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                type: string
              partitions:
                default: 4
                description: |-
                  The number of partitions of each topic that this pipeline creates, and so the most workers that can share
                  one. It cannot be changed, because it decides where each key lives.
                format: int32
                maximum: 1024.0
                minimum: 1.0
                type: integer
                x-kubernetes-validations:
                - message: partitions cannot be changed; delete the Pipeline and apply it again
                  rule: self == oldSelf
              pod:
                description: Settings for the pods of all stages.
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
              redrive:
                description: Sends dead letters through their stages again, each once. `tailrace redrive` sets it.
                nullable: true
                properties:
                  since:
                    description: Dead letters from before this time are passed over, also by later requests.
                    maxLength: 40
                    nullable: true
                    type: string
                  stages:
                    description: The stages whose dead letters it takes. The default is all.
                    items:
                      type: string
                    maxItems: 64
                    type: array
                  until:
                    description: The time of the last dead letter to take, such as `2026-01-31T00:00:00Z`.
                    maxLength: 40
                    type: string
                required:
                - until
                type: object
              replay:
                description: Recomputes the pipeline from history, with new state, and replaces its datasets and those computed from them.
                nullable: true
                properties:
                  from:
                    default: earliest
                    description: |-
                      `earliest`, or a time such as `2026-01-31T00:00:00Z`. Records that arrived before it are left out, and so are
                      the rows that were made of them.
                    maxLength: 40
                    type: string
                  generation:
                    description: Raise it for each replay.
                    format: int32
                    maximum: 1000000.0
                    minimum: 1.0
                    type: integer
                required:
                - generation
                type: object
              schemaRegistry:
                description: The registry for messages in `avro`, `protobuf` and `json-schema`.
                nullable: true
                properties:
                  headers:
                    additionalProperties:
                      type: string
                    description: Headers for each request. `${NAME}` stands for an environment variable of the pod.
                    type: object
                  url:
                    description: |-
                      The URL, such as `https://app:${PASSWORD}@registry:8081`. `${NAME}` stands for an environment variable of the
                      pod.
                    maxLength: 4096
                    minLength: 1
                    type: string
                required:
                - url
                type: object
              stages:
                description: Each stage has one source, a list of steps and one sink, and runs as one Deployment.
                items:
                  description: One source, a list of steps and one sink.
                  properties:
                    name:
                      description: Names the stage's Deployment, consumer group and topics. A renamed stage starts anew.
                      maxLength: 40
                      pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    pod:
                      description: Settings for this stage's pods, laid over those of the pipeline.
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
                    scaling:
                      description: Bounds for the number of workers, which follows the lag. A source outside Kafka always has one pod.
                      nullable: true
                      properties:
                        catchUp:
                          default: 30s
                          description: |-
                            The time in which the workers should clear a lag, beside what arrives; at least 1s. A stage shrinks when it has
                            needed fewer for twice this time, but after 10s at the earliest and 2m at the latest.
                          maxLength: 40
                          pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                          type: string
                        max:
                          description: The most workers. There are never more than partitions with work, unless `min` says so.
                          format: int32
                          maximum: 1024.0
                          minimum: 1.0
                          nullable: true
                          type: integer
                        min:
                          default: 0
                          description: |-
                            The number of workers that always run. With 0, an idle stage has no pod, and its next record waits a few
                            seconds for one.
                          format: int32
                          maximum: 1024.0
                          minimum: 0.0
                          type: integer
                      type: object
                      x-kubernetes-validations:
                      - message: min is above max
                        rule: '!has(self.max) || self.min <= self.max'
                    sink:
                      description: Where the rows go. A stage that another stage reads needs none.
                      nullable: true
                      properties:
                        cassandra:
                          description: Writes committed rows to a Cassandra table by their key, so that a repeat changes nothing.
                          nullable: true
                          properties:
                            key:
                              description: |-
                                The columns by which a row replaces an earlier one. A keyed stream brings its own; without any, rows are
                                appended.
                              items:
                                type: string
                              maxItems: 32
                              type: array
                            table:
                              description: The table, as `name` or `schema.name`. It is created if it is missing.
                              maxLength: 127
                              minLength: 1
                              type: string
                            url:
                              description: |-
                                The database, such as `postgres://app:${PASSWORD}@db/shop`, `mysql://db/shop` or `cassandra://db/KEYSPACE`.
                                `${NAME}` stands for an environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - table
                          - url
                          type: object
                        dataset:
                          description: Writes to a dataset, `zone/name`, exactly once.
                          maxLength: 127
                          nullable: true
                          pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                          type: string
                        file:
                          description: Appends committed rows to a file.
                          nullable: true
                          properties:
                            format:
                              default: json
                              description: 'How a row is written: `json` (a line each), `csv` (under a header) or `text` (of a row with one column).'
                              enum:
                              - json
                              - csv
                              - text
                              - avro
                              - protobuf
                              - json-schema
                              - parquet
                              type: string
                            path:
                              description: The file. In a cluster it must lie on one of `pod.volumes`.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - path
                          type: object
                        kafka:
                          description: Writes to a Kafka topic, exactly once for readers with `isolation.level=read_committed`.
                          nullable: true
                          properties:
                            format:
                              default: json
                              description: |-
                                How a row is written: `json`, `csv` (without a header), `text` (of a row with one column), or with a
                                `schemaRegistry`, `avro`, `protobuf` or `json-schema`.
                              enum:
                              - json
                              - csv
                              - text
                              - avro
                              - protobuf
                              - json-schema
                              - parquet
                              type: string
                            headers:
                              additionalProperties:
                                type: string
                              description: For each header of a message, the column that holds its value.
                              type: object
                            key:
                              description: |-
                                The columns that make the message key: one column as text, several as a JSON list. Without any, a row keeps
                                the key of the message that it came from.
                              items:
                                type: string
                              maxItems: 32
                              type: array
                            topic:
                              description: The topic. It is created if it is missing, and never deleted.
                              maxLength: 249
                              pattern: ^[-._a-zA-Z0-9]+$
                              type: string
                          required:
                          - topic
                          type: object
                        log:
                          description: 'Writes committed rows to standard error as JSON lines, at least once. Write `log: {}`.'
                          nullable: true
                          type: object
                        mysql:
                          description: Writes committed rows to a table of MySQL or MariaDB, exactly once.
                          nullable: true
                          properties:
                            key:
                              description: |-
                                The columns by which a row replaces an earlier one. A keyed stream brings its own; without any, rows are
                                appended.
                              items:
                                type: string
                              maxItems: 32
                              type: array
                            table:
                              description: The table, as `name` or `schema.name`. It is created if it is missing.
                              maxLength: 127
                              minLength: 1
                              type: string
                            url:
                              description: |-
                                The database, such as `postgres://app:${PASSWORD}@db/shop`, `mysql://db/shop` or `cassandra://db/KEYSPACE`.
                                `${NAME}` stands for an environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - table
                          - url
                          type: object
                        postgres:
                          description: Writes committed rows to a PostgreSQL table, exactly once.
                          nullable: true
                          properties:
                            key:
                              description: |-
                                The columns by which a row replaces an earlier one. A keyed stream brings its own; without any, rows are
                                appended.
                              items:
                                type: string
                              maxItems: 32
                              type: array
                            table:
                              description: The table, as `name` or `schema.name`. It is created if it is missing.
                              maxLength: 127
                              minLength: 1
                              type: string
                            url:
                              description: |-
                                The database, such as `postgres://app:${PASSWORD}@db/shop`, `mysql://db/shop` or `cassandra://db/KEYSPACE`.
                                `${NAME}` stands for an environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - table
                          - url
                          type: object
                        webhook:
                          description: Posts each committed row as JSON, at least once, with an `Idempotency-Key` that stays the same on a repeat.
                          nullable: true
                          properties:
                            headers:
                              additionalProperties:
                                type: string
                              description: Headers for each request. `${NAME}` stands for an environment variable of the pod.
                              type: object
                            url:
                              description: The URL. `${NAME}` stands for an environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - url
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of dataset, kafka, file, log, webhook, postgres, mysql, cassandra
                        rule: '(has(self.dataset) ? 1 : 0) + (has(self.kafka) ? 1 : 0) + (has(self.file) ? 1 : 0) + (has(self.log) ? 1 : 0) + (has(self.webhook) ? 1 : 0) + (has(self.postgres) ? 1 : 0) + (has(self.mysql) ? 1 : 0) + (has(self.cassandra) ? 1 : 0) == 1'
                    source:
                      description: Where the records come from, and how they are read.
                      properties:
                        aliases:
                          additionalProperties:
                            items:
                              type: string
                            type: array
                          description: For a column of the schema, the other names that its field may have.
                          type: object
                        allowEmpty:
                          description: Lets a snapshot without any record delete all rows. Otherwise such a run fails.
                          type: boolean
                        amqp:
                          description: Takes the messages of an AMQP queue, at least once.
                          nullable: true
                          properties:
                            queue:
                              description: The queue. The stage waits until it exists.
                              maxLength: 255
                              minLength: 1
                              type: string
                            url:
                              description: |-
                                The broker, such as `amqp://app:${PASSWORD}@rabbitmq/VHOST`, or `amqps://` for TLS. `${NAME}` stands for an
                                environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - queue
                          - url
                          type: object
                        dataset:
                          description: |-
                            Reads a dataset, `zone/name`: its history, then its topic. Without a `schema` it has the types that its writer
                            gives it.
                          maxLength: 127
                          nullable: true
                          pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                          type: string
                        dateOrder:
                          description: 'The order of day, month and year in a date such as `03/04/20`: `dmy`, `mdy` or `ymd`.'
                          enum:
                          - dmy
                          - mdy
                          - ymd
                          - null
                          nullable: true
                          type: string
                        decimal:
                          description: 'The decimal mark of numbers in text: `point` or `comma`. The other one then separates thousands.'
                          enum:
                          - point
                          - comma
                          - null
                          nullable: true
                          type: string
                        deletedColumn:
                          description: A BOOLEAN column. A row in which it is true deletes the row of its key.
                          nullable: true
                          type: string
                        delimiter:
                          description: |-
                            The character between CSV cells. A space stands for any run of spaces. Without it, a file or a header decides,
                            and else it is the comma.
                          maxLength: 1
                          minLength: 1
                          nullable: true
                          type: string
                        encoding:
                          description: |-
                            The character encoding, such as `windows-1251` or `shift_jis`. Without it, messages are UTF-8, and a file's
                            bytes decide.
                          maxLength: 40
                          minLength: 1
                          nullable: true
                          type: string
                        epoch:
                          description: |-
                            What a number in a TIMESTAMP or DATE column counts: `s`, `ms`, `us`, `ns` or `days` since 1970, or the days of a
                            `spreadsheet`. Without it, the size of a column's numbers decides, and what that leaves open is refused.
                          enum:
                          - s
                          - ms
                          - us
                          - ns
                          - days
                          - spreadsheet
                          - null
                          nullable: true
                          type: string
                        exec:
                          description: Reads the output of a program.
                          nullable: true
                          properties:
                            command:
                              description: The program and its arguments. No shell is involved.
                              items:
                                type: string
                              maxItems: 256
                              minItems: 1
                              type: array
                            stream:
                              description: |-
                                Takes each line as it comes, and starts the program again when it ends. Otherwise each run starts it, and its
                                output counts only if it exits with 0.
                              type: boolean
                            timeout:
                              description: |-
                                The program is killed when a run has taken this long (by default 15m), or when a stream has been silent for this
                                long (by default never).
                              maxLength: 40
                              nullable: true
                              pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                              type: string
                          required:
                          - command
                          type: object
                        file:
                          description: Reads files, each once.
                          nullable: true
                          properties:
                            path:
                              description: |-
                                A file, a folder or a glob, on one of `pod.volumes` or as `s3://BUCKET/PATH`, which is watched for new files; or an
                                `http(s)://` URL. S3 takes its settings from `AWS_` variables in `pod.env`.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - path
                          type: object
                        format:
                          description: |-
                            How records are written: `json` (the default), `csv`, or `text` (each line fills one column, which is called
                            `line` unless `schema` names it). Files may also be `parquet` or `avro`, and with a `schemaRegistry`, messages
                            `avro`, `protobuf` or `json-schema`.
                          enum:
                          - json
                          - csv
                          - text
                          - avro
                          - protobuf
                          - json-schema
                          - parquet
                          - null
                          nullable: true
                          type: string
                        header:
                          description: |-
                            Whether CSV starts with a line of names. The default is true for files and uploads, and false for messages.
                            Without a header, cells fill the columns in order.
                          nullable: true
                          type: boolean
                        http:
                          description: Polls an HTTP API.
                          nullable: true
                          properties:
                            forEach:
                              description: One of the pipeline's tables. A run asks once for each of its rows.
                              nullable: true
                              type: string
                            headers:
                              additionalProperties:
                                type: string
                              description: Headers for each request. `${NAME}` stands for an environment variable of the pod.
                              type: object
                            paging:
                              description: How to get the next page. Without it, a `Link` header with `rel="next"` is followed.
                              nullable: true
                              properties:
                                cursor:
                                  description: Sends a field of each response with the next request.
                                  nullable: true
                                  properties:
                                    field:
                                      description: The field of a response that holds it, such as `meta.next_cursor`.
                                      type: string
                                    parameter:
                                      description: The query parameter that takes it.
                                      type: string
                                  required:
                                  - field
                                  - parameter
                                  type: object
                                next:
                                  description: The field of a response that holds the next page's URL, such as `links.next`.
                                  nullable: true
                                  type: string
                                offset:
                                  description: A query parameter that counts the records so far, until a page is empty.
                                  nullable: true
                                  type: string
                                page:
                                  description: A query parameter that counts pages until one is empty. It starts at its value in the URL, or else at 1.
                                  nullable: true
                                  type: string
                              type: object
                              x-kubernetes-validations:
                              - message: set exactly one of next, page, offset, cursor
                                rule: '(has(self.next) ? 1 : 0) + (has(self.page) ? 1 : 0) + (has(self.offset) ? 1 : 0) + (has(self.cursor) ? 1 : 0) == 1'
                            perMinute:
                              description: The most requests in a minute.
                              format: int32
                              maximum: 100000000.0
                              minimum: 1.0
                              nullable: true
                              type: integer
                            records:
                              description: |-
                                The field of a JSON response that holds the list of records, such as `data.items`. Without it, a list gives its
                                items and an object gives itself.
                              nullable: true
                              type: string
                            url:
                              description: |-
                                The URL. `${NAME}` stands for an environment variable of the pod, and with `forEach`, `{column}` for a value of
                                the table's row.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - url
                          type: object
                        kafka:
                          description: Reads a Kafka topic.
                          nullable: true
                          properties:
                            startFrom:
                              default: earliest
                              description: |-
                                Where a stage that has never read this topic starts: `earliest`, `latest` or a time such as
                                `2026-01-31T00:00:00Z`.
                              maxLength: 40
                              type: string
                            topic:
                              description: The topic. The stage waits until it exists.
                              maxLength: 249
                              pattern: ^[-._a-zA-Z0-9]+$
                              type: string
                          required:
                          - topic
                          type: object
                        key:
                          description: |-
                            Makes the stream keyed: a later row replaces the earlier one with the same values in these columns, in every
                            aggregate, table and sink downstream. A Kafka tombstone deletes the row of its key.
                          items:
                            type: string
                          maxItems: 32
                          type: array
                        maxMiB:
                          description: |-
                            The most that a file or a run may hold, packed or unpacked, in MiB. The default is 1024 for a URL, an API's file
                            and a program, and none for other files.
                          format: int32
                          minimum: 1.0
                          nullable: true
                          type: integer
                        mongodb:
                          description: Reads a collection of MongoDB.
                          nullable: true
                          properties:
                            collection:
                              description: The collection.
                              maxLength: 255
                              minLength: 1
                              type: string
                            filter:
                              description: 'A query document in Extended JSON, such as `{"active": true}`.'
                              maxLength: 65536
                              nullable: true
                              type: string
                            url:
                              description: |-
                                The server and its database, such as `mongodb://app:${PASSWORD}@db/shop`. `${NAME}` stands for an environment
                                variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - collection
                          - url
                          type: object
                        mqtt:
                          description: Subscribes to an MQTT topic, at least once.
                          nullable: true
                          properties:
                            clientId:
                              description: Names the session. The default is made of the stage's name and the topic.
                              maxLength: 255
                              minLength: 1
                              nullable: true
                              type: string
                            topic:
                              description: The topic, which may have the wildcards `+` and `#`.
                              maxLength: 4096
                              minLength: 1
                              type: string
                            url:
                              description: |-
                                The broker, such as `mqtt://app:${PASSWORD}@mosquitto`, or `mqtts://` for TLS. `${NAME}` stands for an
                                environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - topic
                          - url
                          type: object
                        mysql:
                          description: Reads a table or query of MySQL or MariaDB.
                          nullable: true
                          properties:
                            query:
                              description: A `SELECT` in the database's own dialect.
                              maxLength: 65536
                              minLength: 1
                              nullable: true
                              type: string
                            table:
                              description: The table, as `name` or `schema.name`.
                              maxLength: 255
                              minLength: 1
                              nullable: true
                              type: string
                            url:
                              description: |-
                                The database, such as `postgres://app:${PASSWORD}@db/shop` or `mysql://app:${PASSWORD}@db/shop`. `${NAME}` stands
                                for an environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - url
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of table, query
                            rule: '(has(self.table) ? 1 : 0) + (has(self.query) ? 1 : 0) == 1'
                        nulls:
                          description: Words that stand for no value in columns other than VARCHAR, such as `n/a`.
                          items:
                            type: string
                          maxItems: 32
                          type: array
                        postgres:
                          description: Reads a table or query of PostgreSQL.
                          nullable: true
                          properties:
                            query:
                              description: A `SELECT` in the database's own dialect.
                              maxLength: 65536
                              minLength: 1
                              nullable: true
                              type: string
                            table:
                              description: The table, as `name` or `schema.name`.
                              maxLength: 255
                              minLength: 1
                              nullable: true
                              type: string
                            url:
                              description: |-
                                The database, such as `postgres://app:${PASSWORD}@db/shop` or `mysql://app:${PASSWORD}@db/shop`. `${NAME}` stands
                                for an environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - url
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of table, query
                            rule: '(has(self.table) ? 1 : 0) + (has(self.query) ? 1 : 0) == 1'
                        publishRaw:
                          description: A dataset, `zone/name`, that gets each record as it came, before it is parsed.
                          maxLength: 127
                          nullable: true
                          pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                          type: string
                        quotes:
                          description: Set it to false where a double quote in CSV is plain text.
                          nullable: true
                          type: boolean
                        records:
                          description: The field of a JSON file that holds the list of records, such as `data.items`.
                          maxLength: 4096
                          minLength: 1
                          nullable: true
                          type: string
                        schedule:
                          description: |-
                            Cron lines in UTC, such as `30 2 * * *`, on which a source outside Kafka is read. Without any, an API, a database
                            or a URL is read once and on each trigger, and files are read as they come.
                          items:
                            type: string
                          maxItems: 32
                          type: array
                        schema:
                          description: |-
                            SQL column definitions, such as `id BIGINT NOT NULL, tags ARRAY<VARCHAR>`. Fields fill columns by name,
                            ignoring case, spaces and punctuation. The columns `_file`, `_key`, `_partition`, `_offset`, `_timestamp`
                            and `_headers` say where a record came from. Without a schema, records pass through untyped.
                          maxLength: 65536
                          minLength: 1
                          nullable: true
                          type: string
                        skipLines:
                          description: How many lines stand above a CSV file's header or first row. Without it, the header is searched for.
                          format: int32
                          maximum: 10000.0
                          minimum: 0.0
                          nullable: true
                          type: integer
                        snapshot:
                          description: Each run, file or upload holds the whole table. Only its inserts, updates and deletes go on. It needs a `key`.
                          type: boolean
                        stage:
                          description: Reads the output of another stage of this pipeline, with its types.
                          maxLength: 40
                          nullable: true
                          pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        tcp:
                          description: 'Takes lines from a socket. Write `tcp: {}` to listen.'
                          nullable: true
                          properties:
                            address:
                              description: |-
                                The server to connect to, as `HOST:PORT`. Without it the stage listens, on port 8080 of the Service
                                PIPELINE-STAGE, and takes lines from anyone who can reach that.
                              maxLength: 300
                              minLength: 1
                              nullable: true
                              type: string
                          type: object
                        time:
                          description: Gives rows an event time, which windows and joins need.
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
                        trim:
                          description: Set it to false to keep the white space around the text of CSV cells.
                          nullable: true
                          type: boolean
                        upload:
                          description: |-
                            Takes files by `POST /NAME` on the Service PIPELINE-STAGE, with the bearer token in the Secret of the same
                            name. Write `upload: {}`.
                          nullable: true
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of kafka, stage, dataset, file, upload, http, postgres, mysql, mongodb, tcp, amqp, mqtt, exec
                        rule: '(has(self.kafka) ? 1 : 0) + (has(self.stage) ? 1 : 0) + (has(self.dataset) ? 1 : 0) + (has(self.file) ? 1 : 0) + (has(self.upload) ? 1 : 0) + (has(self.http) ? 1 : 0) + (has(self.postgres) ? 1 : 0) + (has(self.mysql) ? 1 : 0) + (has(self.mongodb) ? 1 : 0) + (has(self.tcp) ? 1 : 0) + (has(self.amqp) ? 1 : 0) + (has(self.mqtt) ? 1 : 0) + (has(self.exec) ? 1 : 0) == 1'
                    steps:
                      description: What happens to each row, in order.
                      items:
                        description: One thing that happens to each row.
                        properties:
                          aggregate:
                            description: Aggregates rows per key and window.
                            nullable: true
                            properties:
                              by:
                                description: The columns of the key. Without any, all rows are aggregated together.
                                items:
                                  type: string
                                maxItems: 32
                                type: array
                              emit:
                                description: |-
                                  `final` gives one row when a window closes, and is the default with a window. `updates` gives a keyed
                                  stream in which each new result replaces the last.
                                enum:
                                - final
                                - updates
                                - null
                                nullable: true
                                type: string
                              name:
                                description: Names the step's state. A renamed step starts without any.
                                maxLength: 40
                                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                                type: string
                              select:
                                description: SQL expressions over aggregates, such as `sum(amount) AS total, count(*) AS orders`.
                                maxLength: 65536
                                minLength: 1
                                type: string
                              window:
                                description: |-
                                  `{tumble}`, `{hop}`, `{session}`, `{count}`, or `same` for the window that the input rows came from. It adds
                                  the columns `window_start` and `window_end`. Without a window the aggregate runs for ever.
                                properties:
                                  count:
                                    description: Windows of this many rows per key.
                                    minimum: 1.0
                                    type: integer
                                  hop:
                                    description: Windows that overlap, counted from 1970.
                                    properties:
                                      every:
                                        description: The time from one window's start to the next.
                                        maxLength: 40
                                        pattern: ^(([0-9]{1,6}(ms|s|m|h|d)){1,5}|[0-9]{1,3}(w|mo|y))$
                                        type: string
                                      size:
                                        description: The length of each window.
                                        maxLength: 40
                                        pattern: ^(([0-9]{1,6}(ms|s|m|h|d)){1,5}|[0-9]{1,3}(w|mo|y))$
                                        type: string
                                    required:
                                    - every
                                    - size
                                    type: object
                                  session:
                                    description: A key's window lasts until it has been silent for this long.
                                    maxLength: 40
                                    pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                                    type: string
                                  timeZone:
                                    description: The zone by whose calendar windows tumble or hop, such as `Europe/Berlin`. The default is UTC.
                                    maxLength: 64
                                    type: string
                                  tumble:
                                    description: 'Windows of this length, one after the other, counted from 1970. It may be weeks, which start on Monday, months or years: `1w`, `3mo`, `1y`.'
                                    maxLength: 40
                                    pattern: ^(([0-9]{1,6}(ms|s|m|h|d)){1,5}|[0-9]{1,3}(w|mo|y))$
                                    type: string
                                x-kubernetes-preserve-unknown-fields: true
                            required:
                            - name
                            - select
                            type: object
                          dedupe:
                            description: Passes the first row to arrive per key, at once.
                            nullable: true
                            properties:
                              by:
                                description: The columns of the key.
                                items:
                                  type: string
                                maxItems: 32
                                minItems: 1
                                type: array
                              idleFor:
                                description: Forgets a key this long after its last row, in event time.
                                maxLength: 40
                                nullable: true
                                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                                type: string
                              name:
                                description: Names the step's state. A renamed step starts without any.
                                maxLength: 40
                                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                                type: string
                              when:
                                description: An SQL condition. Only a row for which it holds can pass, but every row keeps its key alive.
                                nullable: true
                                type: string
                              within:
                                description: |-
                                  Forgets a key this long after the row that passed, in event time. With neither this nor `idleFor`, keys are
                                  kept for ever.
                                maxLength: 40
                                nullable: true
                                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                                type: string
                            required:
                            - by
                            - name
                            type: object
                            x-kubernetes-validations:
                            - message: set within or idleFor, not both
                              rule: '!(has(self.within) && has(self.idleFor))'
                          exec:
                            description: Passes the rows through a program.
                            nullable: true
                            properties:
                              command:
                                description: The program and its arguments. No shell is involved.
                                items:
                                  type: string
                                maxItems: 256
                                minItems: 1
                                type: array
                              format:
                                default: json
                                description: |-
                                  `json`: a row is a line, and its answer a line with an object, a list of objects, or `null` to drop it. `arrow`:
                                  both sides are an Arrow IPC stream, and a batch is answered by as many rows.
                                enum:
                                - json
                                - arrow
                                type: string
                              keep:
                                description: The input's columns that pass unchanged, before those of `schema`. A keyed stream keeps its key only so.
                                items:
                                  type: string
                                maxItems: 1024
                                type: array
                              schema:
                                description: The columns that an answer fills, by name.
                                maxLength: 65536
                                minLength: 1
                                type: string
                              timeout:
                                default: 1m
                                description: The program is started again when it owes an answer for this long.
                                maxLength: 40
                                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                                type: string
                            required:
                            - command
                            - schema
                            type: object
                          expect:
                            description: An SQL condition. Rows for which it is false go to dead letters; rows for which it is NULL pass.
                            maxLength: 65536
                            minLength: 1
                            nullable: true
                            type: string
                          flatten:
                            description: 'Gives untyped records snake_case names, and joins nested names with `_`. Write `flatten: {}`.'
                            nullable: true
                            type: object
                          http:
                            description: Looks each row up in an HTTP API, through a cache.
                            nullable: true
                            properties:
                              cache:
                                default: 0s
                                description: How long each worker reuses a response.
                                maxLength: 40
                                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                                type: string
                              concurrency:
                                default: 8
                                description: The most requests that each worker has open at once.
                                format: int32
                                maximum: 256.0
                                minimum: 1.0
                                type: integer
                              headers:
                                additionalProperties:
                                  type: string
                                description: Headers for each request. `${NAME}` stands for an environment variable of the pod.
                                type: object
                              perMinute:
                                description: The most requests that each worker starts in a minute.
                                format: int32
                                maximum: 100000000.0
                                minimum: 1.0
                                nullable: true
                                type: integer
                              schema:
                                description: The columns to add, filled by name from the JSON object in the response.
                                maxLength: 65536
                                minLength: 1
                                type: string
                              url:
                                description: |-
                                  The URL. `{column}` stands for a column's value, percent-encoded, and `${NAME}` for an environment variable of
                                  the pod.
                                maxLength: 4096
                                minLength: 1
                                type: string
                            required:
                            - schema
                            - url
                            type: object
                          join:
                            description: Joins with another stage's stream.
                            nullable: true
                            properties:
                              asOf:
                                description: This stream's event-time column. Each row is joined with the other stream's latest row at that time.
                                nullable: true
                                type: string
                              name:
                                description: Names the step's state. A renamed step starts without any.
                                maxLength: 40
                                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                                type: string
                              'on':
                                description: The columns that must be equal, each as `name` or `ours = theirs`.
                                items:
                                  type: string
                                maxItems: 32
                                type: array
                              'true':
                                description: The same as `on`, which kubectl and Helm turn into `true` when it has no quotes.
                                items:
                                  type: string
                                maxItems: 32
                                type: array
                              type:
                                default: inner
                                description: '`inner`, or `left` to keep rows without a partner.'
                                enum:
                                - inner
                                - left
                                type: string
                              window:
                                description: 'Joins rows of one window: `{tumble}`, or `same` for the window that both came from.'
                                properties:
                                  count:
                                    description: Windows of this many rows per key.
                                    minimum: 1.0
                                    type: integer
                                  hop:
                                    description: Windows that overlap, counted from 1970.
                                    properties:
                                      every:
                                        description: The time from one window's start to the next.
                                        maxLength: 40
                                        pattern: ^(([0-9]{1,6}(ms|s|m|h|d)){1,5}|[0-9]{1,3}(w|mo|y))$
                                        type: string
                                      size:
                                        description: The length of each window.
                                        maxLength: 40
                                        pattern: ^(([0-9]{1,6}(ms|s|m|h|d)){1,5}|[0-9]{1,3}(w|mo|y))$
                                        type: string
                                    required:
                                    - every
                                    - size
                                    type: object
                                  session:
                                    description: A key's window lasts until it has been silent for this long.
                                    maxLength: 40
                                    pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                                    type: string
                                  timeZone:
                                    description: The zone by whose calendar windows tumble or hop, such as `Europe/Berlin`. The default is UTC.
                                    maxLength: 64
                                    type: string
                                  tumble:
                                    description: 'Windows of this length, one after the other, counted from 1970. It may be weeks, which start on Monday, months or years: `1w`, `3mo`, `1y`.'
                                    maxLength: 40
                                    pattern: ^(([0-9]{1,6}(ms|s|m|h|d)){1,5}|[0-9]{1,3}(w|mo|y))$
                                    type: string
                                x-kubernetes-preserve-unknown-fields: true
                              with:
                                description: The other stage. Its columns follow this stream's; one whose name is taken gets `STAGE_` before it.
                                maxLength: 40
                                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                                type: string
                              within:
                                description: Joins rows whose event times are at most this far apart.
                                maxLength: 40
                                nullable: true
                                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                                type: string
                            required:
                            - name
                            - with
                            type: object
                          nearby:
                            description: Joins with the rows of a table that lie within a distance.
                            nullable: true
                            properties:
                              from:
                                description: The row's latitude and longitude in degrees, as columns or SQL expressions.
                                items:
                                  type: string
                                maxItems: 2
                                minItems: 2
                                type: array
                              limit:
                                description: Keeps only this many table rows for each row.
                                format: int32
                                maximum: 1000000.0
                                minimum: 1.0
                                nullable: true
                                type: integer
                              orderBy:
                                description: An SQL order over the joined columns, best first. The default is `distance_m`.
                                nullable: true
                                type: string
                              table:
                                description: One of the pipeline's tables.
                                type: string
                              to:
                                description: The table's latitude and longitude in degrees, as columns or SQL expressions.
                                items:
                                  type: string
                                maxItems: 2
                                minItems: 2
                                type: array
                              when:
                                description: An SQL condition. Rows for which it does not hold pass with nulls, without a search.
                                nullable: true
                                type: string
                              within:
                                description: The greatest great-circle distance, such as `500m` or `10km`.
                                pattern: ^[0-9]{1,9}([.][0-9]{1,9})? ?(m|km)$
                                type: string
                            required:
                            - from
                            - table
                            - to
                            - within
                            type: object
                          over:
                            description: 'Adds SQL''s window functions per key: `lag`, moving aggregates, ranks.'
                            nullable: true
                            properties:
                              by:
                                description: The columns of the key.
                                items:
                                  type: string
                                maxItems: 32
                                type: array
                              idleFor:
                                description: Forgets a key's rows after this much silence, in event time; its next row starts afresh.
                                maxLength: 40
                                nullable: true
                                pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                                type: string
                              name:
                                description: Names the step's state. A renamed step starts without any.
                                maxLength: 40
                                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                                type: string
                              orderBy:
                                description: |-
                                  An SQL order, such as `day` or `total DESC, id`. In the order of event time, rows leave once and for good
                                  when the watermark has passed them. In any other, later rows correct earlier results.
                                maxLength: 4096
                                minLength: 1
                                type: string
                              select:
                                description: The columns to add, such as `lag(x) AS previous, avg(x) OVER (ROWS 6 PRECEDING) AS mean`.
                                maxLength: 65536
                                minLength: 1
                                type: string
                            required:
                            - name
                            - orderBy
                            - select
                            type: object
                          publish:
                            description: Writes the rows to a dataset, `zone/name`, and passes them on, in the same transaction.
                            maxLength: 127
                            nullable: true
                            pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                            type: string
                          sql:
                            description: |-
                              `SELECT … FROM input`, row by row: it may project, filter, unnest and join with tables. A row that cannot be
                              evaluated goes to dead letters.
                            maxLength: 65536
                            minLength: 1
                            nullable: true
                            type: string
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of sql, flatten, expect, publish, dedupe, aggregate, over, join, nearby, http, exec
                          rule: '(has(self.sql) ? 1 : 0) + (has(self.flatten) ? 1 : 0) + (has(self.expect) ? 1 : 0) + (has(self.publish) ? 1 : 0) + (has(self.dedupe) ? 1 : 0) + (has(self.aggregate) ? 1 : 0) + (has(self.over) ? 1 : 0) + (has(self.join) ? 1 : 0) + (has(self.nearby) ? 1 : 0) + (has(self.http) ? 1 : 0) + (has(self.exec) ? 1 : 0) == 1'
                      maxItems: 64
                      type: array
                  required:
                  - name
                  - source
                  type: object
                maxItems: 64
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              suspend:
                description: Stops all pods. Positions and state are kept, and the pipeline goes on from there when this is unset.
                type: boolean
              tables:
                description: Keyed data that every worker holds in memory. A `sql` step joins with a table by its name.
                items:
                  description: Keyed data that every worker holds in memory.
                  properties:
                    key:
                      description: The columns that identify a row. A later row replaces the earlier one with the same key.
                      items:
                        type: string
                      maxItems: 32
                      minItems: 1
                      type: array
                    name:
                      description: The table's name in SQL.
                      maxLength: 63
                      pattern: ^[a-z_][-_a-z0-9]*$
                      type: string
                    source:
                      description: |-
                        Where the rows come from: a `dataset` or `kafka` topic, which is followed, or a `file`, which is read when a
                        pod starts.
                      properties:
                        aliases:
                          additionalProperties:
                            items:
                              type: string
                            type: array
                          description: For a column of the schema, the other names that its field may have.
                          type: object
                        allowEmpty:
                          description: Lets a snapshot without any record delete all rows. Otherwise such a run fails.
                          type: boolean
                        amqp:
                          description: Takes the messages of an AMQP queue, at least once.
                          nullable: true
                          properties:
                            queue:
                              description: The queue. The stage waits until it exists.
                              maxLength: 255
                              minLength: 1
                              type: string
                            url:
                              description: |-
                                The broker, such as `amqp://app:${PASSWORD}@rabbitmq/VHOST`, or `amqps://` for TLS. `${NAME}` stands for an
                                environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - queue
                          - url
                          type: object
                        dataset:
                          description: |-
                            Reads a dataset, `zone/name`: its history, then its topic. Without a `schema` it has the types that its writer
                            gives it.
                          maxLength: 127
                          nullable: true
                          pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                          type: string
                        dateOrder:
                          description: 'The order of day, month and year in a date such as `03/04/20`: `dmy`, `mdy` or `ymd`.'
                          enum:
                          - dmy
                          - mdy
                          - ymd
                          - null
                          nullable: true
                          type: string
                        decimal:
                          description: 'The decimal mark of numbers in text: `point` or `comma`. The other one then separates thousands.'
                          enum:
                          - point
                          - comma
                          - null
                          nullable: true
                          type: string
                        deletedColumn:
                          description: A BOOLEAN column. A row in which it is true deletes the row of its key.
                          nullable: true
                          type: string
                        delimiter:
                          description: |-
                            The character between CSV cells. A space stands for any run of spaces. Without it, a file or a header decides,
                            and else it is the comma.
                          maxLength: 1
                          minLength: 1
                          nullable: true
                          type: string
                        encoding:
                          description: |-
                            The character encoding, such as `windows-1251` or `shift_jis`. Without it, messages are UTF-8, and a file's
                            bytes decide.
                          maxLength: 40
                          minLength: 1
                          nullable: true
                          type: string
                        epoch:
                          description: |-
                            What a number in a TIMESTAMP or DATE column counts: `s`, `ms`, `us`, `ns` or `days` since 1970, or the days of a
                            `spreadsheet`. Without it, the size of a column's numbers decides, and what that leaves open is refused.
                          enum:
                          - s
                          - ms
                          - us
                          - ns
                          - days
                          - spreadsheet
                          - null
                          nullable: true
                          type: string
                        exec:
                          description: Reads the output of a program.
                          nullable: true
                          properties:
                            command:
                              description: The program and its arguments. No shell is involved.
                              items:
                                type: string
                              maxItems: 256
                              minItems: 1
                              type: array
                            stream:
                              description: |-
                                Takes each line as it comes, and starts the program again when it ends. Otherwise each run starts it, and its
                                output counts only if it exits with 0.
                              type: boolean
                            timeout:
                              description: |-
                                The program is killed when a run has taken this long (by default 15m), or when a stream has been silent for this
                                long (by default never).
                              maxLength: 40
                              nullable: true
                              pattern: ^([0-9]{1,6}(ms|s|m|h|d)){1,5}$
                              type: string
                          required:
                          - command
                          type: object
                        file:
                          description: Reads files, each once.
                          nullable: true
                          properties:
                            path:
                              description: |-
                                A file, a folder or a glob, on one of `pod.volumes` or as `s3://BUCKET/PATH`, which is watched for new files; or an
                                `http(s)://` URL. S3 takes its settings from `AWS_` variables in `pod.env`.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - path
                          type: object
                        format:
                          description: |-
                            How records are written: `json` (the default), `csv`, or `text` (each line fills one column, which is called
                            `line` unless `schema` names it). Files may also be `parquet` or `avro`, and with a `schemaRegistry`, messages
                            `avro`, `protobuf` or `json-schema`.
                          enum:
                          - json
                          - csv
                          - text
                          - avro
                          - protobuf
                          - json-schema
                          - parquet
                          - null
                          nullable: true
                          type: string
                        header:
                          description: |-
                            Whether CSV starts with a line of names. The default is true for files and uploads, and false for messages.
                            Without a header, cells fill the columns in order.
                          nullable: true
                          type: boolean
                        http:
                          description: Polls an HTTP API.
                          nullable: true
                          properties:
                            forEach:
                              description: One of the pipeline's tables. A run asks once for each of its rows.
                              nullable: true
                              type: string
                            headers:
                              additionalProperties:
                                type: string
                              description: Headers for each request. `${NAME}` stands for an environment variable of the pod.
                              type: object
                            paging:
                              description: How to get the next page. Without it, a `Link` header with `rel="next"` is followed.
                              nullable: true
                              properties:
                                cursor:
                                  description: Sends a field of each response with the next request.
                                  nullable: true
                                  properties:
                                    field:
                                      description: The field of a response that holds it, such as `meta.next_cursor`.
                                      type: string
                                    parameter:
                                      description: The query parameter that takes it.
                                      type: string
                                  required:
                                  - field
                                  - parameter
                                  type: object
                                next:
                                  description: The field of a response that holds the next page's URL, such as `links.next`.
                                  nullable: true
                                  type: string
                                offset:
                                  description: A query parameter that counts the records so far, until a page is empty.
                                  nullable: true
                                  type: string
                                page:
                                  description: A query parameter that counts pages until one is empty. It starts at its value in the URL, or else at 1.
                                  nullable: true
                                  type: string
                              type: object
                              x-kubernetes-validations:
                              - message: set exactly one of next, page, offset, cursor
                                rule: '(has(self.next) ? 1 : 0) + (has(self.page) ? 1 : 0) + (has(self.offset) ? 1 : 0) + (has(self.cursor) ? 1 : 0) == 1'
                            perMinute:
                              description: The most requests in a minute.
                              format: int32
                              maximum: 100000000.0
                              minimum: 1.0
                              nullable: true
                              type: integer
                            records:
                              description: |-
                                The field of a JSON response that holds the list of records, such as `data.items`. Without it, a list gives its
                                items and an object gives itself.
                              nullable: true
                              type: string
                            url:
                              description: |-
                                The URL. `${NAME}` stands for an environment variable of the pod, and with `forEach`, `{column}` for a value of
                                the table's row.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - url
                          type: object
                        kafka:
                          description: Reads a Kafka topic.
                          nullable: true
                          properties:
                            startFrom:
                              default: earliest
                              description: |-
                                Where a stage that has never read this topic starts: `earliest`, `latest` or a time such as
                                `2026-01-31T00:00:00Z`.
                              maxLength: 40
                              type: string
                            topic:
                              description: The topic. The stage waits until it exists.
                              maxLength: 249
                              pattern: ^[-._a-zA-Z0-9]+$
                              type: string
                          required:
                          - topic
                          type: object
                        key:
                          description: |-
                            Makes the stream keyed: a later row replaces the earlier one with the same values in these columns, in every
                            aggregate, table and sink downstream. A Kafka tombstone deletes the row of its key.
                          items:
                            type: string
                          maxItems: 32
                          type: array
                        maxMiB:
                          description: |-
                            The most that a file or a run may hold, packed or unpacked, in MiB. The default is 1024 for a URL, an API's file
                            and a program, and none for other files.
                          format: int32
                          minimum: 1.0
                          nullable: true
                          type: integer
                        mongodb:
                          description: Reads a collection of MongoDB.
                          nullable: true
                          properties:
                            collection:
                              description: The collection.
                              maxLength: 255
                              minLength: 1
                              type: string
                            filter:
                              description: 'A query document in Extended JSON, such as `{"active": true}`.'
                              maxLength: 65536
                              nullable: true
                              type: string
                            url:
                              description: |-
                                The server and its database, such as `mongodb://app:${PASSWORD}@db/shop`. `${NAME}` stands for an environment
                                variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - collection
                          - url
                          type: object
                        mqtt:
                          description: Subscribes to an MQTT topic, at least once.
                          nullable: true
                          properties:
                            clientId:
                              description: Names the session. The default is made of the stage's name and the topic.
                              maxLength: 255
                              minLength: 1
                              nullable: true
                              type: string
                            topic:
                              description: The topic, which may have the wildcards `+` and `#`.
                              maxLength: 4096
                              minLength: 1
                              type: string
                            url:
                              description: |-
                                The broker, such as `mqtt://app:${PASSWORD}@mosquitto`, or `mqtts://` for TLS. `${NAME}` stands for an
                                environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - topic
                          - url
                          type: object
                        mysql:
                          description: Reads a table or query of MySQL or MariaDB.
                          nullable: true
                          properties:
                            query:
                              description: A `SELECT` in the database's own dialect.
                              maxLength: 65536
                              minLength: 1
                              nullable: true
                              type: string
                            table:
                              description: The table, as `name` or `schema.name`.
                              maxLength: 255
                              minLength: 1
                              nullable: true
                              type: string
                            url:
                              description: |-
                                The database, such as `postgres://app:${PASSWORD}@db/shop` or `mysql://app:${PASSWORD}@db/shop`. `${NAME}` stands
                                for an environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - url
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of table, query
                            rule: '(has(self.table) ? 1 : 0) + (has(self.query) ? 1 : 0) == 1'
                        nulls:
                          description: Words that stand for no value in columns other than VARCHAR, such as `n/a`.
                          items:
                            type: string
                          maxItems: 32
                          type: array
                        postgres:
                          description: Reads a table or query of PostgreSQL.
                          nullable: true
                          properties:
                            query:
                              description: A `SELECT` in the database's own dialect.
                              maxLength: 65536
                              minLength: 1
                              nullable: true
                              type: string
                            table:
                              description: The table, as `name` or `schema.name`.
                              maxLength: 255
                              minLength: 1
                              nullable: true
                              type: string
                            url:
                              description: |-
                                The database, such as `postgres://app:${PASSWORD}@db/shop` or `mysql://app:${PASSWORD}@db/shop`. `${NAME}` stands
                                for an environment variable of the pod.
                              maxLength: 4096
                              minLength: 1
                              type: string
                          required:
                          - url
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of table, query
                            rule: '(has(self.table) ? 1 : 0) + (has(self.query) ? 1 : 0) == 1'
                        publishRaw:
                          description: A dataset, `zone/name`, that gets each record as it came, before it is parsed.
                          maxLength: 127
                          nullable: true
                          pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                          type: string
                        quotes:
                          description: Set it to false where a double quote in CSV is plain text.
                          nullable: true
                          type: boolean
                        records:
                          description: The field of a JSON file that holds the list of records, such as `data.items`.
                          maxLength: 4096
                          minLength: 1
                          nullable: true
                          type: string
                        schedule:
                          description: |-
                            Cron lines in UTC, such as `30 2 * * *`, on which a source outside Kafka is read. Without any, an API, a database
                            or a URL is read once and on each trigger, and files are read as they come.
                          items:
                            type: string
                          maxItems: 32
                          type: array
                        schema:
                          description: |-
                            SQL column definitions, such as `id BIGINT NOT NULL, tags ARRAY<VARCHAR>`. Fields fill columns by name,
                            ignoring case, spaces and punctuation. The columns `_file`, `_key`, `_partition`, `_offset`, `_timestamp`
                            and `_headers` say where a record came from. Without a schema, records pass through untyped.
                          maxLength: 65536
                          minLength: 1
                          nullable: true
                          type: string
                        skipLines:
                          description: How many lines stand above a CSV file's header or first row. Without it, the header is searched for.
                          format: int32
                          maximum: 10000.0
                          minimum: 0.0
                          nullable: true
                          type: integer
                        snapshot:
                          description: Each run, file or upload holds the whole table. Only its inserts, updates and deletes go on. It needs a `key`.
                          type: boolean
                        stage:
                          description: Reads the output of another stage of this pipeline, with its types.
                          maxLength: 40
                          nullable: true
                          pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        tcp:
                          description: 'Takes lines from a socket. Write `tcp: {}` to listen.'
                          nullable: true
                          properties:
                            address:
                              description: |-
                                The server to connect to, as `HOST:PORT`. Without it the stage listens, on port 8080 of the Service
                                PIPELINE-STAGE, and takes lines from anyone who can reach that.
                              maxLength: 300
                              minLength: 1
                              nullable: true
                              type: string
                          type: object
                        time:
                          description: Gives rows an event time, which windows and joins need.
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
                        trim:
                          description: Set it to false to keep the white space around the text of CSV cells.
                          nullable: true
                          type: boolean
                        upload:
                          description: |-
                            Takes files by `POST /NAME` on the Service PIPELINE-STAGE, with the bearer token in the Secret of the same
                            name. Write `upload: {}`.
                          nullable: true
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of kafka, stage, dataset, file, upload, http, postgres, mysql, mongodb, tcp, amqp, mqtt, exec
                        rule: '(has(self.kafka) ? 1 : 0) + (has(self.stage) ? 1 : 0) + (has(self.dataset) ? 1 : 0) + (has(self.file) ? 1 : 0) + (has(self.upload) ? 1 : 0) + (has(self.http) ? 1 : 0) + (has(self.postgres) ? 1 : 0) + (has(self.mysql) ? 1 : 0) + (has(self.mongodb) ? 1 : 0) + (has(self.tcp) ? 1 : 0) + (has(self.amqp) ? 1 : 0) + (has(self.mqtt) ? 1 : 0) + (has(self.exec) ? 1 : 0) == 1'
                  required:
                  - key
                  - name
                  - source
                  type: object
                maxItems: 64
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
            required:
            - stages
            type: object
            x-kubernetes-validations:
            - message: replay.generation can only grow
              rule: '!has(oldSelf.replay) || (has(self.replay) && self.replay.generation >= oldSelf.replay.generation)'
          status:
            description: What the operator reports about a Pipeline.
            nullable: true
            properties:
              appliedGeneration:
                description: The last generation of the spec that the Deployments were brought to.
                format: int64
                nullable: true
                type: integer
              conditions:
                description: |-
                  `Planned` says whether the spec is right; while it is not, the last good plan keeps running. `Ready` says
                  whether all pods run the present spec. `Degraded` says that a stage fails again and again, and `Behind`
                  that a record has waited for longer than its stage's `scaling.catchUp` and 15s.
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
              deadLetters:
                description: The Kafka topic that holds the records which could not be processed, each with its origin and the reason.
                nullable: true
                type: string
              observedGeneration:
                description: The generation of the spec that this status is about.
                format: int64
                nullable: true
                type: integer
              pods:
                description: Ready pods and wanted pods, such as `2/3`.
                nullable: true
                type: string
              reads:
                description: The datasets that the running plan reads.
                items:
                  maxLength: 127
                  pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                  type: string
                type: array
              stages:
                description: The stages that run.
                items:
                  description: One running stage.
                  properties:
                    generation:
                      description: How often it has been replayed, by its own pipeline or by those that it reads.
                      format: int32
                      type: integer
                    history:
                      description: Its last changes in size and its last restarts, oldest first.
                      items:
                        description: Something that has happened to a stage's pods.
                        properties:
                          message:
                            description: What it was about.
                            type: string
                          reason:
                            description: '`Scaled`, or the cause of a restart.'
                            type: string
                          time:
                            description: When the operator saw or decided it.
                            format: date-time
                            type: string
                        required:
                        - message
                        - reason
                        - time
                        type: object
                      type: array
                    lag:
                      description: How many records wait for it. Behind another stage this is an estimate. It is absent while Kafka does not tell.
                      format: int64
                      nullable: true
                      type: integer
                    lagSeconds:
                      description: For how many seconds the oldest of those has waited.
                      format: int64
                      nullable: true
                      type: integer
                    lastDeadLetter:
                      description: Why it last could not process a record. `tailrace tail --dead-letters` has the records.
                      nullable: true
                      properties:
                        cause:
                          description: The kind of failure, such as `parse` or `expect`.
                          type: string
                        reason:
                          description: Why. A pipeline that holds a zone's key does not tell.
                          nullable: true
                          type: string
                        step:
                          description: Where the record failed.
                          type: string
                        time:
                          description: When it was written.
                          type: string
                      required:
                      - cause
                      - step
                      - time
                      type: object
                    lastFailure:
                      description: Why one of its pods cannot start, or last failed.
                      nullable: true
                      type: string
                    lastScaling:
                      description: The last change to its number of workers.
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
                    message:
                      description: Why it is behind or failing.
                      nullable: true
                      type: string
                    name:
                      description: The stage's name.
                      type: string
                    plan:
                      description: The ConfigMap that holds its plan.
                      type: string
                    rate:
                      description: How many records a second arrive for it.
                      format: double
                      nullable: true
                      type: number
                    readyReplicas:
                      description: The number of pods that are ready.
                      format: int32
                      type: integer
                    replicas:
                      description: The number of pods that it should have.
                      format: int32
                      type: integer
                    restartCauses:
                      additionalProperties:
                        format: int32
                        type: integer
                      description: |-
                        The restarts by their cause: `Crashed`, `OutOfMemory`, `Deleted`, `Evicted`, `NodeLost`, `Frozen`, `Stalled` or
                        `CutOff`.
                      type: object
                    restarts:
                      description: How often one of its pods has failed or was taken away.
                      format: int32
                      type: integer
                    runs:
                      description: Its last runs, oldest first. `tailrace query` has all of them.
                      items:
                        description: One reading of a file, an upload, an API or a database.
                        properties:
                          cause:
                            default: ''
                            description: '`start`, `schedule`, `trigger`, `file` or `upload`.'
                            type: string
                          deleted:
                            description: 'Of a snapshot: the rows that are gone.'
                            format: int64
                            nullable: true
                            type: integer
                          duplicates:
                            description: 'Of a snapshot: the rows whose key an earlier row had. They are dead letters.'
                            format: int64
                            nullable: true
                            type: integer
                          ended:
                            description: When it ended.
                            nullable: true
                            type: string
                          error:
                            description: Why it failed or is incomplete.
                            nullable: true
                            type: string
                          file:
                            description: The file or upload that it read.
                            nullable: true
                            type: string
                          id:
                            default: 0
                            description: Grows from each run of a stage to the next.
                            format: int64
                            type: integer
                          inserted:
                            description: 'Of a snapshot: the rows with a new key.'
                            format: int64
                            nullable: true
                            type: integer
                          records:
                            default: 0
                            description: The records that it read.
                            format: int64
                            type: integer
                          rejected:
                            default: 0
                            description: Those that became dead letters.
                            format: int64
                            type: integer
                          revision:
                            default: ''
                            description: Stands for the stage's plan. It ends the name of the plan's ConfigMap.
                            type: string
                          started:
                            default: ''
                            description: When it started.
                            type: string
                          state:
                            default: Running
                            description: |-
                              `Running`, `Succeeded`, `Failed`, or `Incomplete` for a snapshot that deleted nothing because some of its records
                              could not be read.
                            enum:
                            - Running
                            - Succeeded
                            - Incomplete
                            - Failed
                            type: string
                          trigger:
                            description: The value of the trigger annotation that it answers.
                            nullable: true
                            type: string
                          updated:
                            description: 'Of a snapshot: the rows that have changed.'
                            format: int64
                            nullable: true
                            type: integer
                          versions:
                            description: The table versions that hold it. A run that changed nothing has none.
                            items:
                              description: A version of a dataset's table.
                              properties:
                                dataset:
                                  description: '`zone/name`.'
                                  maxLength: 127
                                  pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                                  type: string
                                version:
                                  description: The version.
                                  format: int64
                                  type: integer
                              required:
                              - dataset
                              - version
                              type: object
                            type: array
                        type: object
                      type: array
                    state:
                      default: Starting
                      description: '`Running`, `Sleeping`, `Starting`, `Suspended`, `Behind` or `Failing`.'
                      enum:
                      - Running
                      - Sleeping
                      - Starting
                      - Suspended
                      - Behind
                      - Failing
                      type: string
                    url:
                      description: Where it takes uploads or lines, inside the cluster.
                      nullable: true
                      type: string
                  required:
                  - name
                  - plan
                  - readyReplicas
                  - replicas
                  - restarts
                  type: object
                type: array
              writes:
                description: The datasets that the running plan writes.
                items:
                  description: A dataset that a pipeline writes.
                  properties:
                    dataset:
                      description: '`zone/name`.'
                      maxLength: 127
                      pattern: ^[a-z]([-a-z0-9]{0,61}[a-z0-9])?/[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$
                      type: string
                    dropped:
                      description: The columns that its table has and its rows no longer do.
                      nullable: true
                      type: string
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
                    protected:
                      description: The columns that are encrypted under its zone's key.
                      items:
                        type: string
                      type: array
                    replay:
                      description: Its writer's `spec.replay.generation`.
                      format: int32
                      type: integer
                    schema:
                      description: Its columns. An untyped dataset has none.
                      nullable: true
                      type: string
                    sealedBy:
                      description: The zone under whose key its untyped records are encrypted whole.
                      nullable: true
                      type: string
                    sources:
                      description: The datasets and outside sources that its rows are made of.
                      items:
                        type: string
                      type: array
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
                  required:
                  - dataset
                  type: object
                type: array
            type: object
        required:
        - spec
        title: Pipeline
        type: object
        x-kubernetes-validations:
        - message: the name must start with a letter and have at most 63 lower-case letters, digits and hyphens
          rule: self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$') && self.metadata.name.size() <= 63
    served: true
    storage: true
    subresources:
      status: {}
