-- The action "lua.ucdn ADDRESS" for haproxy.cfg. It sends the viewer ucdn's
-- answer, or sets txn.ucdn_outcome if HAProxy is to serve the request.

-- These describe one hop's message, and are not passed on.
local framing = {
  ["connection"] = true, ["content-length"] = true, ["expect"] = true,
  ["transfer-encoding"] = true, ["upgrade"] = true,
}

-- HAProxy numbers a header's values from 0.
local function each_header(headers, visit)
  for name, values in pairs(headers) do
    local i = 0
    while values[i] and not framing[name] do
      visit(name, values[i])
      i = i + 1
    end
  end
end

core.register_action("ucdn", { "http-req" }, function(txn, address)
  local headers = {}
  each_header(txn.http:req_get_headers(), function(name, value)
    headers[name] = { headers[name] and headers[name][1] .. ", " .. value or value }
  end)

  local response = core.httpclient():get({
    url = "http://" .. address .. "/v1/auth/relay", headers = headers, timeout = 5000,
  })
  if not response or not response.status or response.status == 0 then
    return
  end
  if response.headers["ucdn-outcome"] then
    txn:set_var("txn.ucdn_outcome", response.headers["ucdn-outcome"][0])
    return
  end

  local reply = txn:reply({ status = response.status, body = response.body })
  each_header(response.headers, function(name, value)
    reply:add_header(name, value)
  end)
  txn:done(reply)
end, 1)
