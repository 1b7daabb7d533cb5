<?xml version="1.0" encoding="UTF-8"?>
<!-- The jars of an Apache Cassandra node. Its parent holds the versions that it is released with. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent><groupId>org.apache.cassandra</groupId><artifactId>cassandra-parent</artifactId><version>5.0.9</version><relativePath/></parent>
  <groupId>dev.tailrace</groupId>
  <artifactId>cassandra-rig</artifactId>
  <packaging>pom</packaging>
  <dependencies>
    <dependency><groupId>org.apache.cassandra</groupId><artifactId>cassandra-all</artifactId><version>${project.parent.version}</version></dependency>
  </dependencies>
  <build>
    <plugins>
      <plugin><artifactId>maven-dependency-plugin</artifactId><version>3.11.0</version></plugin>
    </plugins>
  </build>
</project>
