repo:
  namespace: loopcast
