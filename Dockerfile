# Both images must have the same Node version and C library, because SQLite's binding is made in one and run in the other.
ARG NODE_BUILD_IMAGE=node:24-bookworm
ARG NODE_RUNTIME_IMAGE=node:24-bookworm-slim

# SQLite is compiled here if no prebuilt binding can be fetched. That takes minutes, so this stage sees no source file.
FROM ${NODE_BUILD_IMAGE} AS dependencies
WORKDIR /opt/synod
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund \
  && npm rebuild better-sqlite3 \
  && cd node_modules/better-sqlite3 \
  && rm -rf deps src \
  && find build -type f ! -path build/Release/better_sqlite3.node -delete \
  && node -e "new (require('./'))(':memory:').close()" \
  && find .. -type f \( -name '*.map' -o -name '*.d.ts' \) -delete

FROM ${NODE_BUILD_IMAGE} AS build
WORKDIR /opt/synod
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build \
  && chmod +x dist/cli/main.js \
  && mkdir -p /image/opt/synod/bin /volume \
  && mv dist proto package.json LICENSE /image/opt/synod/ \
  && ln -s ../dist/cli/main.js /image/opt/synod/bin/synod

FROM ${NODE_RUNTIME_IMAGE}
COPY --from=dependencies /opt/synod/node_modules /opt/synod/node_modules
COPY --from=build --chown=1000:1000 /volume /var/lib/synod
COPY --from=build /image/opt/synod /opt/synod
ENV NODE_ENV=production PATH=/opt/synod/bin:$PATH
# Name lookups cannot be cancelled and get half of these threads, so each peer's can be slow without delaying another's.
ENV UV_THREADPOOL_SIZE=64
# A number, so that Kubernetes can tell that the user is not root.
USER 1000:1000
WORKDIR /var/lib/synod
# Clients, peers, and metrics with probes.
EXPOSE 2379 2380 2381
ENTRYPOINT ["synod"]
CMD ["--help"]
