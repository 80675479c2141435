openapi: 3.0.3
info:
  title: ucdn sidecar API
  version: "1"
  description: >-
    Routing decisions for a proxy or an application, served on `listen.api` over
    TCP or a Unix socket. There is no authentication: whoever can connect may
    speak for any client. Fields may be added to responses.
  license:
    name: Apache-2.0
paths:
  /v1/route:
    get:
      operationId: route
      summary: Decide where one request goes
      description: Unless it is a dry run, a decision for a dCDN counts against that dCDN's limits.
      parameters:
        - name: client
          in: query
          required: true
          schema: {$ref: "#/components/schemas/Client"}
        - name: url
          in: query
          required: true
          schema: {$ref: "#/components/schemas/URL"}
        - name: mode
          in: query
          schema: {$ref: "#/components/schemas/Mode"}
        - name: method
          in: query
          schema: {$ref: "#/components/schemas/Method"}
        - name: header
          in: query
          schema: {$ref: "#/components/schemas/Headers"}
        - $ref: "#/components/parameters/DryRun"
      responses:
        "200":
          description: A dCDN, the fallback, or an answer of the router's own.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Decision"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "403":
          description: An ACL in the metadata forbids the request.
          content: &refusal
            application/json:
              schema: {$ref: "#/components/schemas/Refusal"}
        "404":
          description: No service has the host.
          content: *refusal
        "500":
          description: A processing stage or the router failed. The log has the cause.
          content: *refusal
        "503":
          description: No dCDN takes the request, and the service has no fallback.
          content: *refusal
    post:
      operationId: routeBatch
      summary: Decide for many requests
      description: All are decided in order, by one routing table. The body may be up to 4 MiB.
      parameters:
        - $ref: "#/components/parameters/DryRun"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [requests]
              additionalProperties: false
              properties:
                dry-run: {type: boolean, default: false}
                requests:
                  type: array
                  maxItems: 1000
                  items:
                    type: object
                    required: [client, url]
                    additionalProperties: false
                    properties:
                      client: {$ref: "#/components/schemas/Client"}
                      url: {$ref: "#/components/schemas/URL"}
                      mode: {$ref: "#/components/schemas/Mode"}
                      method: {$ref: "#/components/schemas/Method"}
                      headers: {$ref: "#/components/schemas/Headers"}
      responses:
        "200":
          description: One result for each request, as GET would give it.
          content:
            application/json:
              schema:
                type: object
                required: [results]
                properties:
                  results:
                    type: array
                    items:
                      anyOf:
                        - $ref: "#/components/schemas/Decision"
                        - $ref: "#/components/schemas/Refusal"
        "400": {$ref: "#/components/responses/BadRequest"}
        "413":
          description: The batch is too large.
          content: *refusal
  /v1/auth:
    parameters: &original
      - name: X-Forwarded-For
        in: header
        description: The client is its rightmost address outside `trusted-proxies`. This or `Forwarded` is required.
        schema: {type: string}
      - {name: Forwarded, in: header, description: "As in RFC 7239.", schema: {type: string}}
      - {name: X-Forwarded-Proto, in: header, description: "The scheme; `http` if absent.", schema: {type: string}}
      - {name: X-Forwarded-Host, in: header, description: "The host; `Host` if absent.", schema: {type: string}}
      - name: X-Forwarded-Uri
        in: header
        description: The raw path and query. This, `X-Original-URI` or `X-Original-URL` is required.
        schema: {type: string}
      - {name: X-Original-URI, in: header, description: "The same as `X-Forwarded-Uri`.", schema: {type: string}}
      - {name: X-Original-URL, in: header, description: "Scheme, host, path and query in one.", schema: {type: string}}
      - {name: X-Forwarded-Method, in: header, description: "The method; that of this request if absent.", schema: {type: string}}
      - {name: X-Original-Method, in: header, description: "The same as `X-Forwarded-Method`.", schema: {type: string}}
    get:
      operationId: forwardAuth
      summary: Decide for a proxy, and answer in headers
      description: >-
        Any method is accepted, and the query is ignored. Headers that state the
        same thing must agree. The response also carries the headers that the
        redirector would send, those of CORS among them.
      responses:
        "200":
          description: Redirect to `Ucdn-Location` if there is a `Ucdn-Dcdn`. Otherwise serve the request.
          headers: &verdict
            Ucdn-Outcome:
              required: true
              schema: {$ref: "#/components/schemas/Outcome"}
            Ucdn-Status:
              required: true
              description: The status that the redirector would give.
              schema: {type: integer}
            Ucdn-Reason:
              required: true
              schema: {type: string}
            Ucdn-Dcdn:
              description: Present if the request is delegated.
              schema: {type: string}
            Ucdn-Host:
              description: The host of the dCDN or the fallback.
              schema: {type: string}
            Ucdn-Location:
              description: Where the redirector would send the viewer.
              schema: {type: string}
        "400": {$ref: "#/components/responses/BadRequest"}
        "403":
          description: Do not serve the request. The router has an answer of its own, which `/v1/auth/relay` gives.
          headers: *verdict
        "500":
          description: A processing stage or the router failed. The log has the cause.
  /v1/auth/relay:
    parameters: *original
    get:
      operationId: forwardAuthRelay
      summary: Decide for a proxy, and answer as the redirector would
      description: >-
        Takes what `/v1/auth` takes. If the response has a `Ucdn-Outcome` header,
        serve the request. Otherwise pass the response on to the viewer.
      responses:
        "200":
          description: Serve the request, or, with no `Ucdn-Outcome`, a processing stage's response.
          headers:
            Ucdn-Outcome:
              schema: {type: string, enum: [fallback, unavailable]}
        default:
          description: A redirect, a refusal, or the answer to a CORS preflight.
components:
  parameters:
    DryRun:
      name: dry-run
      in: query
      description: Decide, but count nothing and ask no dCDN's redirection interface.
      schema: {type: boolean, default: false}
  responses:
    BadRequest:
      description: The request is malformed.
      content: *refusal
  schemas:
    Client:
      type: string
      description: The viewer's IPv4 or IPv6 address.
      example: 198.51.100.7
    URL:
      type: string
      description: What the viewer asked for, or a bare host. The path and query reach `location` byte for byte.
      maxLength: 32768
      example: https://video.example.com/live/master.m3u8?token=abc
    Mode:
      type: string
      enum: [http, dns]
      default: http
    Method:
      type: string
      default: GET
    Headers:
      type: array
      description: The viewer's header lines, for expressions and CORS.
      items: {type: string, example: "User-Agent: player/1.0"}
    Outcome:
      type: string
      enum: [delegated, fallback, unavailable, unknown_host, denied, preflight, synthetic, invalid, error]
    Decision:
      type: object
      required: [dcdn, host, location, reason, outcome]
      properties:
        dcdn: {type: string, description: "The chosen dCDN. Empty unless the request is delegated."}
        host: {type: string, description: "The target. In HTTP mode it may have a port."}
        location: {type: string, description: "The URL to redirect to. Empty in DNS mode."}
        reason: {type: string, description: "A sentence for people. Its wording may change."}
        outcome: {$ref: "#/components/schemas/Outcome"}
        service: {type: string}
        transport: {type: string, description: "The dCDN's transport arrangement, unless it is the default."}
        status: {type: integer, description: "HTTP mode: the status that the redirector would send."}
        headers:
          type: object
          description: "HTTP mode: the headers that it would send, apart from Location."
          additionalProperties:
            type: array
            items: {type: string}
        body: {type: string, description: "HTTP mode: the body that it would send."}
        ttl: {type: integer, description: "DNS mode: the TTL in seconds."}
        scope: {type: integer, description: "DNS mode: the length of the prefix around the client that shares the answer."}
    Refusal:
      type: object
      description: If a decision was made, the fields of a Decision are there too.
      required: [error]
      properties:
        error: {type: string}
