from django.contrib import admin
from django.urls import path
from shop.models import Item, Maker

admin.site.register(Maker)
admin.site.register(Item, search_fields=["note"], list_filter=["flag", "maker"], date_hierarchy="zoned")
urlpatterns = [path("admin/", admin.site.urls)]
