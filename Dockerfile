FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir /state

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/ucdn /ucdn
COPY --from=build --chown=65532:65532 /state /var/lib/ucdn
USER 65532:65532
ENTRYPOINT ["/ucdn"]
CMD ["serve", "--config", "/etc/ucdn/ucdn.yaml"]
