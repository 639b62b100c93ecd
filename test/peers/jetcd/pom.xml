<?xml version="1.0" encoding="UTF-8"?>
<!-- Maven only fetches the dependencies. Java runs Driver.java from its source. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>synod.test</groupId>
  <artifactId>jetcd-driver</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <dependencies>
    <dependency>
      <groupId>io.etcd</groupId>
      <artifactId>jetcd-core</artifactId>
      <version>0.8.6</version>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.11.0</version>
        <configuration>
          <outputFile>../bin/jetcd.classpath</outputFile>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
